"""Checks of a model's channels against the data that it is given."""

import warnings

import numpy as np

from ltvid import _checks
from ltvid._types import Array
from ltvid.behavior import Trajectory
from ltvid.identify._history import bridged

Names = tuple[str, ...]


def agreed(ours: tuple[Names, Names], dt: float | None, data: Trajectory) -> list[Names]:
    """Return the names of the inputs and the outputs, taken from `data` if the model has none."""
    theirs = data.input_names, data.output_names
    if list(map(len, ours)) != list(map(len, theirs)):
        raise ValueError(
            f"The data has {len(theirs[0])} input(s) and {len(theirs[1])} output(s), but the "
            f"model has {len(ours[0])} and {len(ours[1])}."
        )
    if dt is not None and abs(data.dt / dt - 1) > 0.01:
        raise ValueError(
            f"The data has dt={data.dt:g}, but the model has dt={dt:g}. Give the data its true "
            "dt, or resample it."
        )
    names = []
    for own, given, prefix in zip(ours, theirs, "uy", strict=True):
        unnamed = _checks.channel_names(prefix, len(own), prefix)
        # Other names may be another way to say the same, but a known name in a new place is not.
        if own != unnamed and any(name in own and own[at] != name for at, name in enumerate(given)):
            raise ValueError(
                f"The data's channels are {list(given)}, but the model's are {list(own)}. "
                "Put them in the same order."
            )
        names.append(given if own == unnamed else own)
    return names


def warn_of_idle(samples: Array, names: Names) -> None:
    """Name the channels of `samples` (time, channel) that are missing, constant or repeated."""
    signals, seen = bridged(samples).T, np.isfinite(samples).sum(axis=0)
    moving = np.ptp(signals, axis=1) > 0
    found = [
        f"{names[index]!r} is {'constant' if seen[index] else 'missing'}"
        for index in np.flatnonzero(~moving)
    ]
    if np.count_nonzero(moving) > 1:
        places = np.flatnonzero(moving)
        alike = np.triu(np.abs(np.corrcoef(signals[moving])) > 1 - 1e-12, 1)
        found += [f"{names[b]!r} repeats {names[a]!r}" for a, b in places[np.argwhere(alike)]]
    if found:
        warnings.warn(
            f"In the first {len(samples)} samples, {', '.join(found)}. The model works on, and "
            "learns what such a channel does once it moves on its own.",
            stacklevel=3,
        )
