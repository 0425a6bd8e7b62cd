"""The sliding window of recent vectors, with the smaller of its two second-moment matrices."""

import math

import numpy as np

from ltvid._compile import kernel
from ltvid._types import Array
from ltvid.trackers._eigen import spectrum
from ltvid.trackers._linalg import cross, energy, polished, times

# Eigenvalues below this share of the largest are rounding error, not data.
RANK_TOLERANCE = 1e-13
# A vector enters with at most this multiple of the window's energy. It still claims its own
# direction, but leaves digits for the others.
LOUDEST = 1e6


class Window:
    """The last `length` vectors W, with W Wᵀ if they are no longer than that, else Wᵀ W."""

    def __init__(self, length: int, size: int) -> None:
        self.rows = np.zeros((length, size))
        self.moment = np.zeros((min(length, size),) * 2)
        self.count = 0
        self.peak = 0.0  # The largest trace since the moment was last rebuilt.

    def push(self, vector: Array) -> None:
        """Put `vector` in place of the oldest one."""
        self.peak = _push(self.rows, self.moment, self.count % len(self.rows), self.peak, vector)
        self.count += 1


@kernel
def _trace(matrix: Array) -> float:
    total = 0.0
    for index in range(len(matrix)):
        total += matrix[index, index]
    return total


@kernel
def _push(rows: Array, moment: Array, slot: int, peak: float, vector: Array) -> float:
    length, size = rows.shape
    room, needed = LOUDEST * _trace(moment), energy(vector)
    scale = math.sqrt(room / needed) if 0.0 < room < needed else 1.0
    stored = rows[slot]
    if size <= length:
        for row in range(size):
            for column in range(size):
                moment[row, column] += (
                    scale * scale * (vector[row] * vector[column]) - stored[row] * stored[column]
                )
    for index in range(size):
        stored[index] = scale * vector[index]
    if size > length:
        products = np.dot(rows, stored)
        for index in range(length):
            moment[slot, index] = moment[index, slot] = products[index]
        return 0.0
    # Subtraction leaves rounding errors the size of what was once there, so start afresh after
    # each lap, and as soon as most of the energy has left.
    if slot == length - 1 or _trace(moment) < peak / 16:
        fresh = cross(rows, rows)
        for row in range(size):
            for column in range(size):
                moment[row, column] = fresh[row, column]
        peak = 0.0
    return max(peak, _trace(moment))


@kernel
def leading_subspace(rows: Array, moment: Array, most: int) -> tuple[Array, float]:
    """Return up to `most` leading left singular vectors, fewer if the window's rank is lower.

    With them comes the first singular value left out, over the last one kept.
    """
    values, vectors = spectrum(moment)
    rank = 1
    while rank < min(most, len(values)) and values[rank] > RANK_TOLERANCE * values[0]:
        rank += 1
    direct = rows.shape[1] <= rows.shape[0]
    leading = np.empty((len(values), rank))
    for column in range(rank):
        scale = 1.0 if direct else 1.0 / math.sqrt(values[column])
        for row in range(len(values)):
            leading[row, column] = scale * vectors[column, row]
    blur = math.sqrt(max(values[rank], 0.0) / values[rank - 1]) if rank < len(values) else 0.0
    return leading if direct else polished(cross(rows, leading)), blur


@kernel
def covariance_times(rows: Array, moment: Array, basis: Array) -> Array:
    """Return W Wᵀ `basis`."""
    direct = rows.shape[1] <= rows.shape[0]
    return times(moment, basis) if direct else cross(rows, times(rows, basis))
