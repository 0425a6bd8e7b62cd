"""What every format is read into: named columns, of which the user picks some."""

import difflib
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from numpy.typing import NDArray

from ltvid import _checks
from ltvid._types import Integers
from ltvid.readers import units

LARGEST_FILE = 1_000_000_000  # Bytes, both on disk and unpacked.

Key = str | int


@dataclass(eq=False)
class Column:
    """A column of a file. Its `values` are numbers, dates or text, and None until fetched."""

    name: str
    unit: str = ""
    values: NDArray[Any] | None = None
    aliases: tuple[str, ...] = ()  # Other names that it answers to.
    matrix: str = ""  # The name that picks it together with its neighbours.
    named: bool = True  # False if the file gives it no name of its own.
    dt: float | None = None  # The sample time that the file states for it.

    def __post_init__(self) -> None:
        bare, unit = units.split(self.name)
        self.unit = self.unit or unit
        self.aliases = (bare, *self.aliases)


@dataclass
class Table:
    """The columns of a file, and what else it says about them."""

    columns: list[Column]
    notes: list[str] = field(default_factory=list)
    breaks: list[int] = field(default_factory=list)  # Rows that begin a new recording.
    roles: tuple[list[Key], list[Key]] | None = None  # Inputs and outputs, if the file says.
    start: float = 0.0
    decimal: str | None = None  # The decimal mark, if the file as a whole shows it.
    semicolons: bool = False  # They part the cells where a comma is the usual decimal mark.
    lines: Integers | None = None  # Where each row stands in the file.
    progress: bool = False
    # Large text files are read twice, so that only the columns wanted are held in memory.
    fetch: Callable[[list[Column]], None] = lambda columns: None

    def place(self, row: int) -> str:
        """Where the user will find a row."""
        return f"row {row}" if self.lines is None else f"line {self.lines[row]}"

    def listing(self) -> str:
        """The columns with their numbers, one a line."""
        lines = [
            f"  {number}: {units.label(column.name, column.unit)}"
            for number, column in enumerate(self.columns)
        ]
        if len(lines) > 100:
            lines[90:-5] = ["  ..."]
        return "\n".join(["The columns are:", *lines, *self.notes])

    def pick(self, keys: Key | Sequence[Key] | None) -> list[Column]:
        """The columns with these names or 0-based numbers."""
        if keys is None:
            return []
        several = [keys] if isinstance(keys, str | int | float | Integral) else keys
        return [column for key in several for column in self._find(key)]

    def _find(self, key: Key) -> list[Column]:
        if isinstance(key, str):
            rules: list[Callable[[Column], bool]] = [
                lambda column: key == column.name,
                lambda column: plain(key) == plain(column.name),
                lambda column: key in column.aliases,
                lambda column: plain(key) in map(plain, column.aliases),
            ]
            for rule in rules:
                numbers = [number for number, column in enumerate(self.columns) if rule(column)]
                if len(numbers) == 1:
                    return [self.columns[numbers[0]]]
                if numbers:
                    raise ValueError(
                        f"{key!r} could be any of the columns {numbers}; give its full name or "
                        f"its number. {self.listing()}"
                    )
            if whole := [one for one in self.columns if one.matrix and one.matrix == key]:
                return whole
            if not key.isdecimal():
                close = difflib.get_close_matches(key, [one.name for one in self.columns], n=1)
                hint = f" Did you mean {close[0]!r}?" if close else ""
                raise ValueError(f"There is no column {key!r}.{hint} {self.listing()}")
        number = (
            int(key) if isinstance(key, str) else _checks.whole_number("A column", key, least=0)
        )
        if number >= len(self.columns):
            raise ValueError(f"There is no column {number}; they count from 0. {self.listing()}")
        return [self.columns[number]]


def plain(name: str) -> str:
    """A name without differences of letter case, spacing or Unicode form."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def check_size(size: int, state: str = "") -> None:
    """Refuse a file that is too large, before it is loaded."""
    if size > LARGEST_FILE:
        raise ValueError(
            f"The file holds {size / 1e6:,.0f} MB{state}, and the limit is "
            f"{LARGEST_FILE / 1e6:,.0f} MB. Split it, or save only the channels that you need."
        )
