"""CSV files in which a spreadsheet takes no name for a formula."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from ltvid.runs.findings import Row

if TYPE_CHECKING:
    import xarray as xr

_CELLS = 200_000  # Written at a time, so that the text never has to fit in memory.


def write_rows(rows: list[Row], path: Path) -> None:
    """Write a small table, with the keys as its header."""
    with _opened(path, str(rows)) as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(rows[0])
        writer.writerows(map(_cell, row.values()) for row in rows)


def write_forecasts(result: "xr.Dataset", path: Path, *, progress: bool) -> None:
    """Write one row for each sample. A header begins with a word of ours, then gives the name."""
    from tqdm.auto import tqdm

    columns = [("time", result["time"].values)]
    for number, name in enumerate(result["input"].values):
        columns.append((f"input: {name}", result["applied"].values[:, number]))
    for number, name in enumerate(result["output"].values):
        for word in ("measured", "fault"):
            columns.append((f"{word}: {name}", result[word].values[:, number]))
        for word, variable in (("forecast", "prediction"), ("std", "prediction_std")):
            columns += [
                (f"{word} t+{step}: {name}", result[variable].values[:, step - 1, number])
                for step in result["step"].values
            ]
    line = ",".join("%.6g" if title.startswith("std") else "%.15g" for title, _ in columns) + "\n"
    length, chunk = result.sizes["time"], max(1, _CELLS // len(columns))
    firsts = range(0, length, chunk)
    with _opened(path, "".join(title for title, _ in columns)) as file:
        writer = csv.writer(file, quoting=csv.QUOTE_ALL, lineterminator="\n")
        writer.writerow(title for title, _ in columns)
        for first in tqdm(firsts, "Writing", leave=False, delay=1, disable=not progress):
            block = np.column_stack([values[first : first + chunk] for _, values in columns])
            file.write((line * len(block) % tuple(block.ravel().tolist())).replace("nan", ""))


def _opened(path: Path, text: str) -> TextIO:
    """Spreadsheets need a byte-order mark to show any but ASCII text; other readers dislike it."""
    encoding = "utf-8" if text.isascii() else "utf-8-sig"
    return path.open("w", newline="", encoding=encoding, errors="replace")


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if np.isnan(value) else value
