"""From dates and times of day, in any common spelling, to seconds."""

import re
from collections.abc import Callable, Iterable
from datetime import date, datetime

import numpy as np

from ltvid._types import Array

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<date>\d{1,4}(?P<mark>[-/.])\d\d?(?P=mark)\d{1,4}|\d{8}(?=[T _]\d\d:?\d\d(?!\d{3}))"
    rf"|\d{{1,4}}\.?[- /]?{_MONTH}[- /]?\d{{1,4}}|{_MONTH} +\d\d?,? \d{{4}})?"
    r"(?:(?(date)(?:T|_|,? +))"
    r"(?P<hour>\d+?)(?(date)[:.-]?|:)(?P<minute>\d\d)"
    r"(?:[:.-](?P<second>\d\d)(?=$|\D)|(?<=\d{4})(?P<packed>\d\d))?(?:[.,:](?P<fraction>\d+))?"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?:Z|UTC|GMT)?(?:(?P<zone>[+-]\d\d):?(?P<zone_minute>\d\d)?)?)?",
    re.IGNORECASE,
)
_DOTTED_TIME = re.compile(r"([01]?\d|2[0-4])\.([0-5]\d)\.([0-5]\d)")
_CTIME = re.compile(rf"(?:\w{{3}} )?({_MONTH} +\d\d?) ([\d:.]+)(?: [A-Z]{{3,4}})? (\d{{4}})", re.I)
_DAYS = re.compile(r"(\d{1,6}) days?,? (\d\d?)(:[\d:.]+)")
_PACKED = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)((?:[0-2]\d(?:[0-5]\d){1,2})?)")
_DAY = 86400.0


def respelt(cell: str) -> str | None:
    """Spell "Tue Mar 12 23:00:00 2024", 20240312230000 or "1 days 02:00:00", more commonly."""
    if match := _CTIME.fullmatch(cell):
        return match.expand(r"\1 \3 \2")
    if match := _DAYS.fullmatch(cell):
        return f"{24 * int(match[1]) + int(match[2]):02}{match[3]}"
    if match := _PACKED.fullmatch(cell):
        return match.expand(r"\1-\2-\3 \4").rstrip()
    return None


def is_stamp(cell: str) -> bool:
    """Whether a cell is a date, a time of day or both."""
    return bool(cell and _STAMP.fullmatch(cell))


def has_date(cell: str) -> bool:
    """Whether a cell is or begins with a date. 18.00.00 is a time."""
    match = _STAMP.fullmatch(cell)
    return bool(match and match["date"])


def has_time(cell: str) -> bool:
    """Whether a cell is or ends with a time of day."""
    match = _STAMP.fullmatch(cell)
    return bool(match and match["hour"])


def as_time(cell: str) -> str:
    """A time of day such as 18.00.00, which could pass for a date, with colons."""
    return cell.replace(".", ":") if _DOTTED_TIME.fullmatch(cell) else cell


def seconds(
    cells: Iterable[str], place: Callable[[int], str], day_first: bool | None
) -> tuple[Array, list[str]]:
    """Seconds from the first stamp, NaN for an empty cell, and notes on how they were read."""
    days: dict[str, int] = {}  # Each distinct date is interpreted only once.
    which, clock = [], []
    for row, cell in enumerate(cells):
        match = _STAMP.fullmatch(cell)
        if not match or (cell and days and bool(match["date"]) == ("" in days)):
            raise ValueError(
                f"{place(row)} holds {cell[:60]!r}, which is not a date or time like the others. "
                "Correct it, or pass dt= to take the rows as evenly spaced."
            )
        which.append(days.setdefault(match["date"] or "", len(days)) if cell else 0)
        clock.append(_time_of_day(match) if cell else np.nan)
    times = np.array(clock)
    stamped = np.flatnonzero(np.isfinite(times))
    if not any(days):
        midnights = np.diff(times[stamped], prepend=times[stamped[:1]]) < -_DAY / 2
        times[stamped] += _DAY * np.cumsum(midnights)
        return times - times[stamped[0]] if stamped.size else times, []

    readings: dict[str, Array] = {}
    for order in _orders(list(days), day_first):
        numbers = np.array([_day_number(text, order) for text in days])
        if np.isfinite(numbers).all():
            total = _DAY * (numbers - numbers[0])[which] + (times - times[stamped[0]])
            if not any(np.array_equal(total, other, equal_nan=True) for other in readings.values()):
                readings[order] = total
    if not readings:
        orders = _orders(list(days), day_first)
        fits = [[np.isfinite(_day_number(text, order)) for text in days] for order in orders]
        bad = int(np.argmin(max(fits, key=sum)))
        raise ValueError(
            f"{place(which.index(bad))} holds {list(days)[bad]!r}, which is not a date in the same "
            "order of day, month and year as the others. Correct it, or check day_first=."
        )
    best, *others = sorted(readings, key=lambda order: _unevenness(readings[order][stamped]))
    if not others:
        return readings[best], []
    if _unevenness(readings[best][stamped]) == _unevenness(readings[others[0]][stamped]):
        raise ValueError(
            f"{place(stamped[0])} holds {next(iter(days))!r}, which may have the day or the month "
            "first. Pass day_first=True or day_first=False."
        )
    words = "/".join({"d": "day", "m": "month", "y": "year"}[letter] for letter in best)
    return readings[best], [f"Dates were read as {words}, which spaces the rows most evenly."]


def _time_of_day(match: re.Match[str]) -> float:
    if not match["hour"]:
        return 0.0
    hour, minute = int(match["hour"]), int(match["minute"])
    fraction = float(f"0.{match['fraction'] or 0}")
    if not match["date"] and match[0].count(":") == 1 and match[0].count(".") + match[0].count(","):
        # 12:34.5 is a stopwatch's minutes and seconds.
        return 60 * hour + float(match[0].partition(":")[2].replace(",", "."))
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"][0] in "pP")
    if match["zone"]:
        hour -= int(match["zone"])
        minute -= int(match["zone"][0] + (match["zone_minute"] or "0"))
    return 3600 * hour + 60 * minute + int(match["second"] or match["packed"] or 0) + fraction


def _orders(days: list[str], day_first: bool | None) -> list[str]:
    if day_first is not None:
        return ["dmy" if day_first else "mdy"]
    return ["dmy"] if "." in days[0] else ["dmy", "mdy", "ymd"]


def _day_number(text: str, order: str) -> float:
    """The date's ordinal, or NaN if it is none. A month's name or a long year overrules `order`."""
    parts = [text[:4], text[4:6], text[6:]] if text.isdecimal() else re.findall(r"\d+", text)
    name = re.search(_MONTH, text, re.IGNORECASE)
    try:
        if name:
            parts.insert(1, str(datetime.strptime(name[0][:3], "%b").month))
            order = "dmy"
        field = dict(zip("ymd" if len(parts[0]) == 4 else order, map(int, parts), strict=True))
        year = field["y"] + 2000 * (field["y"] < 100)
        return date(year, field["m"], field["d"]).toordinal()
    except ValueError:
        return np.nan


def _unevenness(times: Array) -> int:
    steps = np.diff(times) if len(times) > 1 else np.zeros(1)
    usual = np.quantile(steps, 0.5, method="lower")
    # Within a day every reading agrees; a wrong one puts a month or a year into one midnight.
    return int(np.sum(np.abs(steps - usual) > _DAY / 2)) + int(abs(usual) > 27 * _DAY)
