"""`read`: from a file and the names of some of its columns to a trajectory."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from pathlib import Path

import numpy as np

from ltvid import _checks
from ltvid._types import Array
from ltvid.behavior import Trajectory, conversions
from ltvid.behavior.sampling import MOST_SAMPLES, Grid, on_grid
from ltvid.readers import cells, clock, units
from ltvid.readers.formats import open_table
from ltvid.readers.table import Column, Key, Table


def read(
    path: str | os.PathLike[str],
    inputs: Key | Sequence[Key] | None = None,
    outputs: Key | Sequence[Key] | None = None,
    *,
    time: Key | None = None,
    time_unit: str | None = None,
    dt: float | None = None,
    rows: slice | None = None,
    resample: float | None = None,
    missing: float | str | Sequence[float | str] = (),
    skip: int = 0,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    progress: bool = False,
) -> Trajectory:
    """Read a log: a text table, a workbook, or a LabVIEW, MATLAB, NumPy or netCDF file.

    The layout and the time column are found from the file. Whatever had to be assumed or
    mended is told in the result's `notes`; what is ambiguous raises an error that names the
    option which settles it. Files of up to 1 GB and 20 million samples are taken.

    Parameters
    ----------
    path
        The file. Its content decides the format.
    inputs, outputs
        Columns by name or by number from 0. A name may leave out its unit or its struct, and may
        differ in letter case. With none given, the error lists the columns.
    time, time_unit
        The column that holds the time, and its unit, such as "ms". Times become seconds.
    dt
        The time between the file's rows. No time column is read then.
    rows
        Which rows of data to take, such as ``slice(2000, 8000, 2)``.
    resample
        A new sample time. Samples are averaged for a longer one, else interpolated.
    missing
        Numbers or texts that stand for a missing value, such as -200.
    skip
        Lines at the top of a text file or a sheet to pass over, if the header is not found.
    sheet, encoding, separator, decimal, day_first
        A workbook's sheet; a text file's code page; its separator (" " for any whitespace); the
        decimal mark, "." or ","; and whether 01/02/2024 is in February.
    progress
        Show a count of the rows while a long table is read.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     log = pathlib.Path(folder, "log.csv")
    ...     _ = log.write_text("Time (ms);Q1;T1\\n0;1;20,5\\n50;0;21\\n100;0;20,8\\n")
    ...     data = read(log, inputs=["Q1"], outputs=["T1"])
    >>> data.dt, data.outputs
    (0.05, array([[20.5, 21. , 20.8]]))
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path is a {type(path).__name__}, but must be the name of a file.")
    if dt is not None and time is not None:
        raise ValueError("Pass time= or dt=, not both: dt= ignores the file's times.")
    if rows is not None and not isinstance(rows, slice):
        raise TypeError(f"rows is {rows!r}, but must be a slice, such as slice(100, 900).")
    if time_unit is not None and not units.seconds_in(time_unit):
        _checks.one_of("time_unit", time_unit, ("ns", "us", "ms", "s", "min", "h", "day"))
    if decimal is not None:
        _checks.one_of("decimal", decimal, ".,")
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise ValueError(f"separator is {separator!r}, but must be one character, such as ';'.")
    skip = _checks.whole_number("skip", skip, least=0, most=MOST_SAMPLES)
    request = _Request(
        time=time,
        time_unit=time_unit,
        dt=None if dt is None else _checks.positive_number("dt", dt),
        rows=rows or slice(None),
        resample=None if resample is None else _checks.positive_number("resample", resample),
        missing=list(missing) if np.ndim(missing) else [missing],  # type: ignore[arg-type, list-item]
        decimal=decimal,
        day_first=day_first,
    )
    file = Path(path).expanduser()
    try:
        table = open_table(
            file, skip=skip, sheet=sheet, encoding=encoding, separator=separator, decimal=decimal
        )
        table.progress = progress
        if inputs is None and outputs is None and table.roles:
            inputs, outputs = table.roles
        return request.take(table, table.pick(inputs), table.pick(outputs))
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}") from error.__cause__


@dataclass
class _Request:
    """What the user asked of a file, once its format no longer matters."""

    time: Key | None
    time_unit: str | None
    dt: float | None
    rows: slice
    resample: float | None
    missing: list[float | str]
    decimal: str | None
    day_first: bool | None

    def take(self, table: Table, inputs: list[Column], outputs: list[Column]) -> Trajectory:
        channels = inputs + outputs
        if not outputs:
            raise ValueError(f"Name the channels with inputs= and outputs=. {table.listing()}")
        for column in channels:
            if channels.count(column) > 1:
                raise ValueError(f"{column.name!r} is named twice; each channel has one role.")
        clocks = [] if self.dt else table.pick(self.time) + clock.find(table, channels)
        table.fetch(channels + clocks + list(filter(clock.names_a_step, table.columns)))
        kept = self._keep_rows(table, channels)
        values = np.array([self._channel(table, column) for column in channels])

        stamps = clock.stamps(
            table,
            [column for column in clocks if column.values is not None],
            lambda column: self._numbers(table, column),
            insist=self.time is not None,
            unit=self.time_unit,
            day_first=self.day_first,
        )
        if stamps is not None:
            grid = on_grid(stamps, values, self.resample)
            grids = [grid]
        else:
            dt = self.dt or self._stated_step(table, channels)
            times = table.start + dt * np.arange(kept.start, kept.stop, kept.step)
            inside = {-((kept.start - at) // kept.step) for at in table.breaks}
            edges = [0, *sorted(at for at in inside if 0 < at < len(kept)), len(kept)]
            grids = [
                on_grid(times[first:end], values[:, first:end], self.resample)
                if self.resample
                else Grid(values[:, first:end], dt * kept.step, [times[first]])
                for first, end in pairwise(edges)
            ]
        grids[0].notes[:0] = table.notes
        names = [column.name for column in channels]
        labels = [  # Two columns may share a name.
            (
                f"{one.name} #{table.columns.index(one)}"
                if names.count(one.name) > 1
                else one.name,
                one.unit,
            )
            for one in channels
        ]
        return Trajectory.join(
            [Trajectory(**conversions.arguments(grid, labels, len(inputs))) for grid in grids]
        )

    def _keep_rows(self, table: Table, channels: list[Column]) -> range:
        """Cut every column down to the rows asked for, and drop those of another length."""
        lengths = {c.name: len(c.values) for c in channels if c.values is not None}
        length = max(lengths.values())
        if min(lengths.values()) < length:
            raise ValueError(f"The channels must be equally long, but have {lengths} samples.")
        kept = range(length)[self.rows]
        if kept.step < 1 or not kept:
            raise ValueError(
                f"rows= picks nothing, in forward order, of the {length} rows of data."
            )
        steps = list(filter(clock.names_a_step, table.columns))
        for column in table.columns:
            if column.values is not None and len(column.values) != length:
                if column in table.pick(self.time):
                    raise ValueError(f"{column.name!r} must be as long as the channels: {length}.")
                column.values = None
            elif column.values is not None and (column in channels or column not in steps):
                column.values = column.values[self.rows]
        table.lines = None if table.lines is None else table.lines[self.rows]
        return kept

    def _numbers(self, table: Table, column: Column) -> Array:
        assert column.values is not None
        if column.values.dtype != cells.TEXT:
            if column.values.dtype.kind in "Mm":
                raise ValueError(f"{column.name!r} holds times, which cannot be a channel.")
            return _checks.numbers(repr(column.name), column.values)
        values, unit = cells.numbers(
            column.values,
            lambda row: f"In {column.name!r}, {table.place(row)}",
            missing=[cells.tidy(code) for code in self.missing if isinstance(code, str)],
            decimal=self.decimal,
            usual=table.decimal,
            semicolons=table.semicolons,
        )
        column.unit = column.unit or unit
        return values

    def _channel(self, table: Table, column: Column) -> Array:
        values = self._numbers(table, column)
        codes = [code for code in self.missing if isinstance(code, Real)]
        for code in self.missing:
            if isinstance(code, str) and cells.kind(code) == "number":
                codes.append(float(cells.tidy(code).replace(",", ".")))
        # A code such as -999.9 is not quite itself once it has been stored in single precision.
        with np.errstate(over="ignore"):
            absent = np.isin(values, [*codes, *np.array(codes, np.float32)]) | ~np.isfinite(values)
        if absent.all():
            raise ValueError(f"{column.name!r} has no values. {table.listing()}")
        if absent.any():
            table.notes.append(
                f"{column.name!r} lacks {absent.sum()} of {len(values)} values, the first at "
                f"{table.place(int(absent.argmax()))}."
            )
        values[absent] = np.nan
        if odd := _likely_code(values[~absent]):
            table.notes.append(
                f"{column.name!r} holds {odd:.10g} in {np.sum(values == odd)} rows, far from its "
                f"other values. If that marks a missing value, pass missing={odd:.10g}."
            )
        return values

    def _stated_step(self, table: Table, channels: list[Column]) -> float:
        steps = {column.dt for column in channels if column.dt}
        if len(steps) > 1:
            raise ValueError(f"The channels have different sample times: {sorted(steps)}.")
        step = steps.pop() if steps else None
        step = step or clock.stated_step(table, lambda column: self._numbers(table, column))
        if step is None:
            table.notes.append(
                "No time column was found, so time counts rows. Pass dt= or time= to set it."
            )
        return step or 1.0


def _likely_code(values: Array) -> float | None:
    """A repeated extreme that stands apart from a varied signal, as -999 does."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < 20:
        return None
    for end, near, far in ((0, 1, -1), (-1, -2, 0)):
        apart = abs(levels[end] - levels[near]) > abs(levels[near] - levels[far]) / 2
        if apart and counts[end] > 1 and abs(levels[end]) >= 99:
            return float(levels[end])
    return None
