"""The arguments of a `Trajectory`, taken from pandas, xarray and python-control objects."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ltvid import _checks
from ltvid._types import Array
from ltvid.behavior.sampling import Grid, on_grid

if TYPE_CHECKING:
    import control
    import pandas as pd
    import xarray as xr

Channel = tuple[str, str, Array]  # Its name, unit and values.
Names = str | Sequence[str]


def arguments(grid: Grid, labels: Sequence[tuple[str, str]], inputs: int) -> dict[str, Any]:
    """Arguments for a grid whose first channels are inputs; `labels` holds names and units."""
    names, units = [name for name, _ in labels], [unit for _, unit in labels]
    return {
        "inputs": grid.values[:inputs].T,
        "outputs": grid.values[inputs:].T,
        "dt": grid.dt,
        "input_names": names[:inputs],
        "output_names": names[inputs:],
        "input_units": units[:inputs],
        "output_units": units[inputs:],
        "start": grid.starts,
        "breaks": grid.breaks,
        "notes": grid.notes,
        "transpose": True,
    }


def from_response(response: "control.TimeResponseData") -> list[dict[str, Any]]:
    """Arguments for each trace of a simulation."""
    if not all(hasattr(response, name) for name in ("t", "u", "y")):
        raise TypeError(
            f"response is a {type(response).__name__}, but must be one TimeResponseData, "
            "such as control.forced_response returns."
        )

    def channels(signals: Any, labels: list[str] | None, prefix: str, trace: int) -> list[Channel]:
        if signals is None:
            return []
        rows = signals[:, trace] if signals.ndim == 3 else np.atleast_2d(signals)
        names = labels or _checks.channel_names(prefix, len(rows), prefix)
        return [(name, "", row) for name, row in zip(names, rows, strict=True)]

    return [
        _assemble(
            channels(response.u, response.input_labels, "u", trace),
            channels(response.y, response.output_labels, "y", trace),
            response.t,
            None,
        )
        for trace in range(response.y.shape[1] if response.y.ndim == 3 else 1)
    ]


def from_frame(
    frame: "pd.DataFrame", inputs: Names, outputs: Names, time: str | None, dt: float | None
) -> dict[str, Any]:
    """Arguments for some columns of a data frame."""
    if not hasattr(frame, "columns"):
        raise TypeError(f"frame is a {type(frame).__name__}, but must be a pandas DataFrame.")
    labels = [str(label) for label in frame.columns]

    def column(name: str) -> Any:
        if labels.count(_checks.one_of("column", name, labels)) > 1:
            raise ValueError(f"The frame has several columns called {name!r}; rename them.")
        return frame.iloc[:, labels.index(name)]

    def channels(names: Names) -> list[Channel]:
        return [
            (name, "", _checks.numbers(f"Column {name!r}", column(name).to_numpy(na_value=np.nan)))
            for name in _listed(names)
        ]

    if time is None:
        time = next((label for label in labels if label.casefold() == "time"), None)
    clock = frame.index if time is None else column(time)
    stamps = clock.to_numpy("datetime64[ns]" if clock.dtype.kind == "M" else None)
    return _assemble(channels(inputs), channels(outputs), stamps, dt)


def from_xarray(
    dataset: "xr.Dataset", inputs: Names, outputs: Names, time: str, dt: float | None
) -> dict[str, Any]:
    """Arguments for some variables of a dataset."""
    if not hasattr(dataset, "data_vars"):
        raise TypeError(
            f"dataset is a {type(dataset).__name__}, but must be an xarray Dataset. "
            "A DataArray becomes one through to_dataset."
        )
    axes = [*dataset.dims, *(name for name in dataset.variables if dataset[name].ndim == 1)]
    clock = dataset[_checks.one_of("time coordinate", time, dict.fromkeys(map(str, axes)))]

    def channels(names: Names) -> list[Channel]:
        known = [str(name) for name in dataset.data_vars]
        variables = [dataset[_checks.one_of("variable", name, known)] for name in _listed(names)]
        return [channel for one in variables for channel in split(one, str(clock.dims[0]))]

    return _assemble(channels(inputs), channels(outputs), clock.to_numpy(), dt)


def split(variable: "xr.DataArray", along: str) -> list[Channel]:
    """The channels of a variable that runs along one dimension and at most one other."""
    name, unit = str(variable.name), str(variable.attrs.get("units", ""))
    if along not in variable.dims or variable.ndim > 2:
        raise ValueError(
            f"Variable {name!r} has dimensions {variable.dims}, but must run along {along!r} "
            "and at most one other."
        )
    values = _checks.numbers(f"Variable {name!r}", variable.transpose(..., along).to_numpy())
    if variable.ndim == 1:
        return [(name, unit, values)]
    labels = variable[next(dim for dim in variable.dims if dim != along)].to_numpy().astype(str)
    return [(f"{name}[{label}]", unit, row) for label, row in zip(labels, values, strict=True)]


def seconds(stamps: NDArray[Any]) -> Array:
    """Numbers as they are, durations in seconds, and dates in seconds from the first."""
    if stamps.dtype.kind == "M":
        stamps = stamps - stamps[np.argmax(~np.isnat(stamps))]
    if stamps.dtype.kind == "m":
        return np.asarray(stamps / np.timedelta64(1, "s"), dtype=np.float64)
    try:
        return _checks.numbers("time", stamps)
    except ValueError:
        raise ValueError(
            f"The times begin with {stamps[0]!r}, but must be numbers, dates or durations. "
            "Convert them with pandas.to_datetime, or pass dt= for evenly spaced rows."
        ) from None


def _listed(names: Names) -> list[str]:
    return [str(name) for name in ([names] if isinstance(names, str | int) else names)]


def _assemble(
    inputs: list[Channel], outputs: list[Channel], stamps: NDArray[Any], dt: float | None
) -> dict[str, Any]:
    if not outputs or not len(stamps):
        raise ValueError("A trajectory needs at least one output and one sample.")
    values = np.array([values for _, _, values in inputs + outputs])
    grid = on_grid(seconds(stamps), values) if dt is None else Grid(values, dt)
    return arguments(grid, [channel[:2] for channel in inputs + outputs], len(inputs))
