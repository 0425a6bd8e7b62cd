"""Hankel windows of a recording, and how well its inputs excite them."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ltvid import _checks
from ltvid._types import Array
from ltvid.behavior.trajectory import Trajectory

Recordings = Trajectory | Sequence[Trajectory]


def hankel(data: Recordings, depth: int) -> Array:
    """Stack every run of `depth` consecutive samples into a column.

    Windows that span a break, or hold a missing or infinite value, are left out.

    Parameters
    ----------
    data
        One trajectory, or several of the same plant.
    depth
        Samples in each window.

    Returns
    -------
    Array
        Shape ((inputs + outputs) · depth, windows). Input rows come first, then output rows.
        Each block starts with all channels of the oldest sample.

    Examples
    --------
    >>> hankel(Trajectory([1, 2, 3], [10, 20, 30]), 2)
    array([[ 1.,  2.],
           [ 2.,  3.],
           [10., 20.],
           [20., 30.]])
    """
    depth = _checks.whole_number("depth", depth)
    blocks = [
        np.vstack([_shifted(part.inputs, depth), _shifted(part.outputs, depth)])
        for recording in recordings(data)
        for part in recording.segments()
        if len(part) >= depth
    ]
    blocks = [block[:, np.isfinite(block).all(axis=0)] for block in blocks]
    if not any(block.size for block in blocks):
        raise ValueError(
            f"depth is {depth}, but the data has no {depth} consecutive samples without a break "
            "or a missing value. Lower the depth or record for longer."
        )
    return np.hstack(blocks)


def excitation(data: Recordings, depth: int) -> float:
    """Measure how evenly the inputs explore windows of `depth` samples, from 0 to 1.

    This is the smallest singular value of the input windows over the largest, once each
    row has zero mean and unit deviation, so units and offsets do not matter. Long white noise
    approaches 1. A constant, a few sinusoids or two equal inputs give 0 to rounding error: the
    inputs are then not persistently exciting of this order. Data without inputs gives 1.

    Examples
    --------
    >>> time = np.arange(200)
    >>> round(excitation(Trajectory(np.sin(time), np.cos(time)), 5), 6)
    0.0
    """
    inputs = len(recordings(data)[0].inputs)
    return evenness(hankel(data, depth)[: inputs * depth])


def evenness(rows: Array) -> float:
    """The smallest singular value of the standardised rows over the largest."""
    if not len(rows):
        return 1.0
    if rows.shape[1] <= len(rows) or not np.ptp(rows, axis=1).all():
        return 0.0
    centred = rows - rows.mean(axis=1, keepdims=True)
    values = np.linalg.svd(centred / centred.std(axis=1, keepdims=True), compute_uv=False)
    return float(values[-1] / values[0])


def recordings(data: Recordings) -> list[Trajectory]:
    """Return `data` as a list of trajectories that agree in their channels and sample time."""
    found = list(data) if isinstance(data, Sequence) else [data]
    if not found or not all(isinstance(entry, Trajectory) for entry in found):
        raise TypeError(
            "data must be a Trajectory or a list of them; wrap arrays as Trajectory(u, y, dt)."
        )
    first = found[0]
    for other in found[1:]:
        alike = len(other.inputs) == len(first.inputs) and len(other.outputs) == len(first.outputs)
        if not alike or abs(other.dt / first.dt - 1) > 1e-3:
            raise ValueError(
                f"{other} differs from {first}; recordings of one plant must have the same "
                "channels and dt."
            )
    return found


def per_row(channels: Array, inputs: int, depth: int) -> Array:
    """Spread one value for each channel, inputs first, over the rows of a window."""
    return np.concatenate([np.tile(channels[:inputs], depth), np.tile(channels[inputs:], depth)])


def _shifted(signal: Array, depth: int) -> Array:
    views = sliding_window_view(signal, depth, axis=1)
    return views.transpose(2, 0, 1).reshape(depth * len(signal), views.shape[1])
