"""LabVIEW measurement files (.lvm)."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ltvid.readers import cells, dates, grid, text
from ltvid.readers.table import Column, Table

_END = "***End_of_Header***"

Header = dict[str, list[str]]


def read_labview(path: Path, encoding: str | None) -> Table:
    """Read all segments, with a break wherever one does not carry on from the last."""
    with text.open_text(path, encoding) as file:
        separator = "," if "Separator,Comma" in file.read(1000) else "\t"

    def scan() -> Iterator[tuple[grid.Row, Header]]:
        """Rows of data, each with the header in force; a new segment has a new header."""
        header: Header = {}
        special = False
        with text.open_text(path, encoding) as file:
            for number, line in enumerate(file, start=1):
                row = line.rstrip("\n").split(separator)
                if row[0] in ("***Start_Special***", "***End_Special***"):
                    special = row[0] == "***Start_Special***"
                elif special or grid.is_blank(row):
                    continue
                elif row[0][:1].isalpha() and row[0] not in ("NaN", "Inf"):
                    header = {**header, row[0]: row}
                elif row[0] != _END:
                    yield (number, row), header

    _, first = next(scan(), (None, {}))
    if "X_Value" not in first:
        raise ValueError("The LabVIEW file has no rows of data under an X_Value heading.")
    names = [name for name in first["X_Value"] if name]
    columns = []
    for number, name in enumerate(names[: -1 if names[-1] == "Comment" else None]):
        if name == "X_Value":
            timed = _entry(first, "X_Dimension", 1) in ("Time", "")
            columns.append(Column(name, "s" if timed else ""))
        else:
            step = _number(_entry(first, "Delta_X", number))
            unit = _entry(first, "Y_Unit_Label", number)
            columns.append(Column(name, unit, dt=step if step > 0 else None))
    table = Table(columns, start=np.nan_to_num(_number(_entry(first, "X0", 1))))
    table.decimal = _entry(first, "Decimal_Separator", 1) or None
    columns[0].values = np.array([], cells.TEXT)

    def rows() -> Iterator[grid.Row]:
        last, began = first, 0
        for count, ((line, row), header) in enumerate(scan()):
            if header is not last and header != last:
                if any(header.get(key) != first.get(key) for key in ("X_Value", "Delta_X")):
                    raise ValueError(
                        f"The segment at line {line} has other channels or another Delta_X than "
                        "the first. Save the segments as separate files."
                    )
                if not _carries_on(last, header, count - began):
                    table.breaks.append(count)
                began = count
            last = header
            yield line, row + [""] * (len(columns) - len(row))
        if table.breaks:
            table.notes.append(f"The segments form {len(table.breaks) + 1} separate recordings.")

    table.fetch = lambda wanted: grid.collect(rows(), table, wanted)
    return table


def _entry(header: Header, key: str, column: int) -> str:
    row = header.get(key, [])
    return row[column].strip() if column < len(row) else ""


def _number(cell: str) -> float:
    return float(cell.replace(",", ".")) if cells.kind(cell) == "number" else np.nan


def _carries_on(last: Header, header: Header, samples: int) -> bool:
    """Whether a segment begins one step after the last ended, by its X0 or by its clock."""
    step = _number(_entry(last, "Delta_X", 1))
    elapsed = [_number(_entry(header, "X0", 1)) - _number(_entry(last, "X0", 1))]
    stamps = [f"{_entry(one, 'Date', 1)} {_entry(one, 'Time', 1)}" for one in (last, header)]
    if all(map(dates.has_time, stamps)):
        elapsed.append(dates.seconds(stamps, lambda row: "A segment's header", None)[0][1])
    # Delta_X is written with few digits, so the error allowed grows with the segment.
    return any(abs(time / step - samples) < 0.5 + 1e-3 * samples for time in elapsed)
