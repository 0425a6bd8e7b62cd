"""Which column tells the time, and what time it tells."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ltvid._types import Array
from ltvid.behavior import conversions
from ltvid.readers import cells, dates, units
from ltvid.readers.table import Column, Table

_TIME_WORDS = re.compile(
    r"time|timestamp|stamp|datetime|date|datum|elapsed|runtime|uptime|epoch|zeit|uhrzeit"
    r"|zeitstempel|tempo|tiempo|temps|tijd|tid|czas|fecha|hora|heure|times|tout|время|时间|時間"
)
_DAY = 86400.0

Convert = Callable[[Column], Array]


def find(table: Table, channels: list[Column]) -> list[Column]:
    """The columns that may tell the time, the likeliest first, judged by their first rows."""
    ranked = []
    for number, column in enumerate(table.columns):
        words = _words(column.name.rpartition(".")[2] or column.name)
        called_so = _called_time(column)
        if column in channels or column.values is None:
            continue
        if _dated(column.values):
            ranked.append((1, number))
        elif called_so or (words[:1] == ["t"] and all(map(units.seconds_in, words[1:]))):
            ranked.append((0 if called_so or column.name[0] != "T" else 3, number))
        elif _unit(column) and (number == 0 or words == [column.name.casefold()]):
            ranked.append((2, number))
        elif number == 0 and not column.named:
            ranked.append((3, number))
    return [table.columns[number] for _, number in sorted(ranked)]


def stamps(
    table: Table,
    candidates: list[Column],
    convert: Convert,
    *,
    insist: bool,
    unit: str | None,
    day_first: bool | None,
) -> Array | None:
    """Each row's time in seconds, from the first candidate that behaves as a clock does."""
    for column in candidates:
        if not (unit or _unit(column)):
            _respell(column)
    unread = None
    for column in candidates:
        assert column.values is not None
        if _dated(column.values):
            return _from_dates(table, column, candidates, unit, day_first)
        if insist or _numeric(column.values):
            values = convert(column)
            if insist or _runs_like_a_clock(column, values):
                return values * _scale(column, values, unit, table.notes)
        elif column.values.dtype == cells.TEXT and _called_time(column):
            first = _first_cells(column.values)
            if len(set(first)) > 1 and re.search(r"\d", first[0]):
                unread = unread or f"{column.name!r} begins with {first[0][:60]!r}"
    if unread:
        raise ValueError(
            f"{unread}, which is not a known spelling of a time. Write the times as "
            "2024-03-12 23:00:00 or in seconds, or pass dt= to take the rows as evenly spaced."
        )
    return None


def stated_step(table: Table, convert: Convert) -> float | None:
    """The sample time in a column such as "Ts" that holds one number only."""
    for column in filter(names_a_step, table.columns):
        if column.values is not None and _numeric(column.values):
            values = convert(column)
            values = np.unique(values[np.isfinite(values)])
            # A constant "Ts" in every row is as likely a set temperature.
            once = np.isfinite(convert(column)).sum() == 1
            if len(values) == 1 and values[0] > 0 and (once or column.name.casefold() != "ts"):
                table.notes.append(f"The sample time is taken from {column.name!r}.")
                return float(values[0]) * (units.seconds_in(column.unit) or 1.0)
    return None


def names_a_step(column: Column) -> bool:
    """Whether a column is called as sample times are."""
    return "".join(_words(column.aliases[0])) in ("ts", "dt", "sampletime", "samplingtime")


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).casefold())


def _called_time(column: Column) -> bool:
    return any(map(_TIME_WORDS.fullmatch, _words(column.name.rpartition(".")[2] or column.name)))


def _respell(column: Column) -> None:
    """Rewrite stamps that only a whole column shows to be dates."""
    if column.values is not None and column.values.dtype == cells.TEXT and _called_time(column):
        first = _first_cells(column.values)
        if first and all(map(dates.respelt, first)):
            spelt = [dates.respelt(cell) or cell for cell in map(cells.tidy, column.values)]
            column.values = np.array(spelt, cells.TEXT)


def _unit(column: Column) -> float | None:
    """The unit of time in "Time (ms)", "time_ms" or "millis"."""
    if column.unit:
        return units.seconds_in(column.unit.casefold() if column.name.isupper() else column.unit)
    words = _words(column.name)
    if not words or words in (["s"], ["h"], ["d"], ["day"], ["hour"], ["minute"], ["min"]):
        return None
    return units.seconds_in(words[-1])


def _first_cells(values: NDArray[Any]) -> list[str]:
    return [cell for cell in map(cells.tidy, values[:200]) if cells.kind(cell) != "empty"]


def _dated(values: NDArray[Any]) -> bool:
    if values.dtype != cells.TEXT:
        return values.dtype.kind in "Mm"
    first = _first_cells(values)
    return sum(map(dates.is_stamp, first)) > len(first) / 2


def _numeric(values: NDArray[Any]) -> bool:
    if values.dtype != cells.TEXT:
        return values.dtype.kind in "iuf"
    first = _first_cells(values)
    return sum(cells.kind(cell) != "text" for cell in first) > len(first) / 2


def _runs_like_a_clock(column: Column, values: Array) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    rising, falling = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    if _called_time(column):
        return min(rising, falling) <= 0.25 * max(rising, falling) > 0
    if _unit(column) or column.aliases[0] == "t":
        return rising > 0 and falling <= 0.05 * rising
    # With so little to go on, a temperature that only rises must not pass for the time.
    if rising < 2:
        return False
    return bool(np.mean(np.abs(steps / np.median(steps[steps > 0]) - 1) < 0.2) > 0.9)


def _from_dates(
    table: Table, column: Column, candidates: list[Column], unit: str | None, day_first: bool | None
) -> Array:
    assert column.values is not None
    if column.values.dtype != cells.TEXT:
        table.notes.append(f"Time comes from {column.name!r}, in seconds.")
        return conversions.seconds(column.values)

    def sample(one: Column) -> list[str]:
        textual = one.values is not None and one.values.dtype == cells.TEXT and _dated(one.values)
        return _first_cells(one.values) if textual and one.values is not None else []

    def is_day(one: Column) -> bool:
        return bool(sample(one)) and not is_hour(one) and not any(map(dates.has_time, sample(one)))

    def is_hour(one: Column) -> bool:
        times = [dates.as_time(cell) for cell in sample(one)]
        called_date = {"date", "datum"} & set(_words(one.name)) and times != sample(one)
        return bool(times) and not called_date and not any(map(dates.has_date, times))

    parts = [column]
    if is_day(column):
        parts += [one for one in candidates if is_hour(one)][:1]
    elif is_hour(column):
        parts[:0] = [one for one in candidates if is_day(one)][:1]

    def texts(one: Column) -> NDArray[Any]:
        assert one.values is not None
        spell = dates.as_time if is_hour(one) else str
        tidied = (spell(cells.tidy(cell)) for cell in one.values)
        return np.array([x if any(map(str.isdigit, x)) else "" for x in tidied], cells.TEXT)

    joined = texts(parts[0])
    if len(parts) == 2:
        hours = texts(parts[1])
        joined = np.where((joined == "") | (hours == ""), "", joined + " " + hours)
    named = " and ".join(repr(part.name) for part in parts)
    seconds, notes = dates.seconds(joined, lambda row: f"In {named}, {table.place(row)}", day_first)
    first = next(filter(None, joined), "")
    if re.fullmatch(r"\d+:\d\d", first):
        stopwatch = re.search(r"m(in)?:s", f"{column.name} {column.unit}", re.IGNORECASE)
        if stopwatch or (unit and units.seconds_in(unit) == 1):
            seconds /= 60
        else:
            notes.append("It is read as hours:minutes; for minutes:seconds, pass time_unit='s'.")
    table.notes += [f"Time comes from {named}, in seconds since {first}.", *notes]
    return seconds


def _scale(column: Column, values: Array, unit: str | None, notes: list[str]) -> float:
    """The seconds in one unit of a numeric clock."""
    source = f"Time comes from {column.name!r}"
    if scale := units.seconds_in(unit) if unit else _unit(column):
        notes.append(f"{source}." if scale == 1 else f"{source}, converted to seconds.")
        return scale
    known = values[np.isfinite(values)]
    steps = np.abs(np.diff(known))
    first, step = (known[0], float(np.median(steps[steps > 0]))) if steps.any() else (0.0, 1.0)
    for scale, word in ((1e-3, "milli"), (1e-6, "micro"), (1e-9, "nano")):
        if 1e9 < first * scale < 4e9:
            notes.append(f"{source}, read as {word}seconds since 1970.")
            return scale
    if 36_526 < first < 73_051 and step <= 1:  # The years 2000 to 2099 in a spreadsheet.
        if (
            "dat" in column.name.casefold()
            or step < 1e-4
            or _is_round(step * _DAY) > _is_round(step)
        ):
            notes.append(f"{source}, read as a spreadsheet's dates, which count days.")
            return _DAY
        if step < 1 and "stamp" in column.name.casefold():
            raise ValueError(
                f"{column.name!r} begins at {first:.10g}, which may be seconds or a spreadsheet's "
                "date. Pass time_unit='s' or time_unit='day'."
            )
    notes.append(f"{source}, which has no unit of time and is taken as seconds.")
    return 1.0


def _is_round(step: float) -> bool:
    return abs(float(f"{step:.3g}") / step - 1) < 1e-4
