"""Random tables in random combinations of styles, whole and damaged."""

import csv
import io
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ltvid

NAMES = ["u", "Q1", "Heater", "Flow rate", "Größe", "T_2", "a;b", "speed, left", "V", "x1", "P"]
PREAMBLES = [
    [],
    [["Test rig 4"], []],
    [["Operator", "AB"], ["Rate", "50"], ["Exported", "2024-03-01"]],
    [["# logger 2.1, 3 channels"]],
]
DATES = ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"]


def random_log(seed):
    """A file's bytes, and the names, values and sample time that it holds."""
    rng = np.random.default_rng(seed)

    def any_of(*choices):
        return choices[rng.integers(len(choices))]

    separator = any_of(",", ";", "\t", "|", " ")
    mark = any_of(".", ",")
    count, length = rng.integers(2, 6), any_of(4, 15, 60, 600)
    usable = [name for name in NAMES if separator != " " or " " not in name]
    names = [str(name) for name in rng.choice(usable, count, replace=False)]
    columns, values = [], []
    for _ in names:
        form = any_of(".0f", ".1f", ".2f", ".3f", ".6e", "+.4f", ".17g")
        texts = [f"{value:{form}}" for value in rng.normal(size=length) * any_of(1, 30, 5000)]
        if length > 4 and rng.random() < 0.3:
            texts[rng.integers(length)] = "nan"
        values.append(list(map(float, texts)))
        blank = any_of("NaN", "n/a", "NaN" if separator == " " else "")
        columns.append([text.replace(".", mark).replace("nan", blank) for text in texts])

    heading, units = list(names), [any_of("V", "m/s", "°C", "%") for _ in names]
    clock, dt = any_of("none", "seconds", "millis", "dates"), 1.0
    if clock != "none":
        dt = 20.0 if clock == "dates" else 0.25
        start, spelling = datetime(2024, 5, 30, 23, 59), any_of(*DATES)
        stamps = {
            "seconds": [str(n * dt).replace(".", mark) for n in range(length)],
            "millis": [str(1000 + 250 * n) for n in range(length)],
            "dates": [f"{start + timedelta(seconds=n * dt):{spelling}}" for n in range(length)],
        }[clock]
        place = any_of(0, 0, count)
        columns.insert(place, stamps)
        heading.insert(place, "time_ms" if clock == "millis" else any_of("Time", "TIME"))
        units.insert(place, {"seconds": "s", "millis": "ms", "dates": "-"}[clock])

    rows = [list(row) for row in zip(*columns, strict=True)]
    for _ in range(any_of(0, 0, 2)):
        rows.insert(rng.integers(len(rows)), [])
    rows = [*any_of(*PREAMBLES), heading, *any_of([], [units]), *rows, *any_of([], [["End"]])]
    file = io.StringIO()
    quoting, end = any_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), any_of("\n", "\r\n", "\r")
    csv.writer(file, delimiter=separator, quoting=quoting, lineterminator=end).writerows(rows)
    content = file.getvalue().encode(any_of("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    return content, names, np.array(values), dt


@pytest.mark.parametrize("batch", range(2))
def test_any_style_gives_the_numbers_or_names_the_ambiguity(tmp_path, batch):
    path, refusals = tmp_path / "log.txt", []
    for seed in range(50 * batch, 50 * batch + 50):
        content, names, values, dt = random_log(seed)
        path.write_bytes(content)
        try:
            data = ltvid.read(path, names[:1], names[1:])
        except ValueError as error:
            refusals.append(str(error))
            continue
        assert_array_equal(np.vstack([data.inputs, data.outputs]), values, f"seed {seed}")
        assert data.dt == dt, f"seed {seed}"
    assert [text for text in refusals if "decimals or thousands" not in text] == []
    assert len(refusals) <= 3


@pytest.mark.parametrize("batch", range(2))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path, batch):
    path, refusals = tmp_path / "log.txt", []
    for seed in range(50 * batch, 50 * batch + 50):
        content, names, _, _ = random_log(seed)
        rng = np.random.default_rng(seed)
        damaged = bytearray(content[: rng.integers(1, 1500)])
        for at in rng.integers(len(damaged), size=3):
            damaged[at : at + rng.integers(3)] = bytes([rng.choice(list(b'\n\0",;. -:e9\xff'))])
        path.write_bytes(damaged)
        try:
            data = ltvid.read(path, names[:1], names[1:])
        except ValueError as error:
            refusals.append(error)
            continue
        assert len(data.outputs) == len(names) - 1
        assert not np.isinf(data.outputs).any()
    # Each is one of the reader's own sentences, not an accident in a library.
    assert refusals
    for error in refusals:
        assert str(error).startswith("log.txt: ")
        assert str(error).endswith(".") or "The columns are:" in str(error)
