"""From the text of cells to numbers, whichever way they are spelt."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ltvid._types import Array
from ltvid.readers import dates, units

TEXT = np.dtypes.StringDType()

_MISSING = re.compile(
    r"[-–—?.*,;]*|[+-]?(?:nan|inf|infinity|∞|1\.#\w+)|n/?a|n\.a\.|<na>|nat|null|none|missing"
    r"|#(?:n/a|nv|div/0!|value!|ref!|num!|name\?|null!)",
    re.IGNORECASE,
)
_SWITCHES = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0, "yes": 1.0, "no": 0.0}
_SWITCHES |= {"wahr": 1.0, "falsch": 0.0}
_NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:[1-9]\d{0,2}(?:[ '’]\d{3})+(?:[.,]\d*)?|\d[\d.,]*|[.,]\d+))"
    r"(?:[eEdD](?P<power>[+-]?\d+))?"
    r"\s*(?P<unit>(?![eE]$)(?:[^\W\d_]|[%°])[^\s,;|]{0,11})?"
)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")
_FORMS = {
    ".": re.compile(r"[+-]?(?:[\d '’]*|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d*)?"),
    ",": re.compile(r"[+-]?(?:[\d '’]*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?"),
}
_DIGITS = {
    ".": str.maketrans("", "", ", '’"),
    ",": str.maketrans(",", ".", ". '’"),
}
_DOUBT = (
    "{} holds {!r}, where the {} may mark decimals or thousands. Pass decimal=',' or decimal='.' "
    "to say which is the decimal mark."
)


def tidy(cell: str) -> str:
    """A cell without padding, wide digits or typographic signs."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    return cell.strip(" \t\r\n\0\x1a\ufeff")


def kind(cell: str) -> str:
    """One of "empty" (which includes NaN), "number", "value" (a date or the like) and "text"."""
    cell = tidy(cell)
    if _MISSING.fullmatch(cell):
        return "empty"
    if match := _number(cell):
        return "value" if match["unit"] else "number"
    return "value" if cell.casefold() in _SWITCHES or dates.is_stamp(cell) else "text"


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, if some of these cells show it and none shows the other."""
    matches = (_number(tidy(cell)) for cell in cells)
    # Numbers such as 1.5e0 are written by programs in any locale, and so prove nothing.
    shown = {_marks(m["digits"]) for m in matches if m and not (m["power"] and "." in m["digits"])}
    return {(True, False): ".", (False, True): ","}.get(("." in shown, "," in shown))


def numbers(
    cells: NDArray[Any],
    place: Callable[[int], str],
    *,
    missing: Sequence[str],
    decimal: str | None,
    usual: str | None,
    semicolons: bool,
) -> tuple[Array, str]:
    """A column's numbers, and the unit typed beside them, if any.

    `decimal` is the mark that the user gave, and `usual` that of the file's other columns.
    """
    if not (decimal or usual) and (row := _doubtful_point(cells, semicolons)) is not None:
        raise ValueError(_DOUBT.format(place(row), cells[row], "point"))
    if "," not in (decimal, usual) and not missing and (np.strings.find(cells, "_") < 0).all():
        try:
            return np.where(cells == "", "nan", cells).astype(np.float64), ""
        except ValueError:
            pass
    mark = decimal or decimal_mark(cells) or usual
    values, suffix = np.full(len(cells), np.nan), None
    for row, cell in enumerate(map(tidy, cells)):
        if cell in missing or _MISSING.fullmatch(cell):
            continue
        if cell.casefold() in _SWITCHES:
            values[row] = _SWITCHES[cell.casefold()]
            continue
        if not (match := _number(cell)):
            raise ValueError(
                f"{place(row)} holds {cell[:60]!r}, which is not a number. Correct it, or pass "
                f"missing={cell[:60]!r} if it stands for a missing value."
            )
        digits, unit = match["digits"], match["unit"] or ""
        marks = _marks(digits)
        if suffix is None:
            suffix = unit, cell
        if unit != suffix[0]:
            raise ValueError(
                f"{place(row)} holds {cell!r}, but an earlier cell holds {suffix[1]!r}. Write the "
                "whole column in one unit, or name a cell that has no value with missing=."
            )
        if match["power"]:
            marks = "," if "," in digits else "."
        elif len(marks) == 2 and mark is None and "," in digits:
            raise ValueError(_DOUBT.format(place(row), cell, "comma"))
        elif decimal and decimal not in marks:
            raise ValueError(f"{place(row)} holds {cell!r}, which contradicts decimal={decimal!r}.")
        digits = digits.translate(_DIGITS[marks if len(marks) == 1 else mark or "."])
        values[row] = float(f"{digits}e{match['power'] or 0}")
    return values, suffix[0] if suffix else ""


def _number(cell: str) -> re.Match[str] | None:
    """The parts of a number, which may have a known unit after it."""
    match = _NUMBER.fullmatch(cell) if len(cell) < 400 else None
    known = match and _marks(match["digits"]) and units.is_unit(match["unit"] or "1")
    return match if known else None


def _doubtful_point(cells: NDArray[Any], semicolons: bool) -> int | None:
    """The row of a number such as 1.020, if there is reason to think that it means 1020."""
    pointed = np.strings.find(cells, ".") >= 0
    if not pointed.any() or not all(_THOUSANDS.fullmatch(tidy(cell)) for cell in cells[pointed]):
        return None
    hundreds = any(re.fullmatch(r"[+-]?\d{3}", tidy(cell)) for cell in cells[~pointed])
    return int(pointed.argmax()) if (semicolons or hundreds) and not decimal_mark(cells) else None


def _marks(digits: str) -> str:
    """The decimal marks under which these digits are a number."""
    return "".join(mark for mark, form in _FORMS.items() if form.fullmatch(digits))
