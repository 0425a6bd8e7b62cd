"""Files of named arrays: NumPy, netCDF, and the variables of any other."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ltvid.behavior import conversions
from ltvid.readers import cells
from ltvid.readers.table import Column, Table, check_size

_STEPS = ("ts", "dt", "sample_time", "sampletime")
_RATES = ("fs", "sample_rate", "samplerate", "sampling_rate")


def from_variables(variables: dict[str, Any]) -> Table:
    """A table of every vector and matrix among arrays, which may be nested in dictionaries."""
    table, steps = Table([]), {}
    for name, values in _leaves("", variables):
        short = name.rpartition(".")[2]
        if values.dtype.kind == "U":
            values = values.astype(cells.TEXT)
        if values.size == 1 and values.dtype.kind in "iuf" and 0 < values.item() < np.inf:
            if short.casefold() in _STEPS + _RATES:
                steps[name] = float(values.item()) ** (1 if short.casefold() in _STEPS else -1)
        elif values.size > 1 and values.ndim == 1:
            table.columns.append(Column(name, values=values, aliases=(short,)))
        elif values.size and values.ndim == 2:  # The longer axis is time.
            rows = values.T if len(values) >= values.shape[1] else values
            table.columns += [
                Column(f"{name}[{n}]", "", row, (f"{short}[{n}]",), matrix=name, named=False)
                for n, row in enumerate(rows)
            ]
    if not table.columns:
        raise ValueError("The file holds no vector or matrix of numbers.")
    # Short vectors of settings go last, so that they do not shift the signals' numbers.
    lengths = {column: np.size(np.asarray(column.values)) for column in table.columns}
    table.columns.sort(key=lambda column: lengths[column] < max(lengths.values()) / 10)
    if steps and np.allclose(list(steps.values()), min(steps.values()), atol=0):
        for column in table.columns:
            column.dt = min(steps.values())
    return table


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(f"{name}.{key}" if name else key, inner)
    elif isinstance(value, list):
        for number, inner in enumerate(value):
            yield from _leaves(f"{name}[{number}]", inner)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufcUMm":
        yield name, value.squeeze()


def read_numpy(path: Path) -> Table:
    """Read .npz or .npy. Pickled objects are never loaded."""
    loaded = np.load(path, allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return from_variables({"" if loaded.dtype.names else "array": loaded})
    variables, notes = {}, []
    with loaded:
        for name in loaded:
            try:
                variables[name] = loaded[name]
            except ValueError as error:
                notes.append(f"{name!r} was left out: {error}.")
    table = from_variables(variables)
    table.notes += notes
    return table


def read_netcdf(path: Path, engine: str) -> Table:
    """Read the variables that run along the time dimension, or else along the longest."""
    import xarray as xr

    options = {"phony_dims": "sort"} if engine == "h5netcdf" else {}
    # Times stay numbers, so that no calendar is needed and none is rounded.
    with xr.open_dataset(path, engine=engine, decode_times=False, **options) as dataset:  # type: ignore[arg-type]
        check_size(dataset.nbytes, " once unpacked")
        if not dataset.sizes:
            raise ValueError("The file has no variable with a dimension in its root group.")
        along = max(dataset.sizes, key=lambda d: (str(d).casefold() == "time", dataset.sizes[d]))
        columns = []
        for name in [*dataset.coords, *dataset.data_vars]:
            variable = dataset[name]
            if along not in variable.dims or variable.ndim > 2:
                continue
            if variable.dtype.kind in "biuf":
                columns += [
                    Column(label, unit.partition(" since ")[0], values, matrix=str(name))
                    for label, unit, values in conversions.split(variable, str(along))
                ]
            elif variable.ndim == 1 and variable.dtype.kind in "UO":
                columns.append(Column(str(name), values=variable.to_numpy().astype(cells.TEXT)))
    return Table(columns)
