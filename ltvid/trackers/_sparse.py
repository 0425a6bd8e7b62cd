"""The split of a vector into a part in a subspace and a sparse rest, for GRASTA and ReProCS."""

import math
from typing import NamedTuple

import numpy as np

from ltvid._compile import kernel
from ltvid._types import Array
from ltvid.trackers._linalg import energy


class SparseFit(NamedTuple):
    """The minimiser of ‖v − U w‖₁ over the known entries of v."""

    weights: Array  # (k,)
    residual: Array  # (n,), zero in the gaps
    dual: Array  # (n,), like the residual's signs, but orthogonal to U
    typical: float  # The median size of the residuals that the fit could not make zero.


def sparse_fit(basis: Array, vector: Array, iterations: int, tolerance: float) -> SparseFit:
    """Fit `vector`, whose gaps are NaN, by least absolute deviations."""
    gaps = np.isnan(vector)
    missing = np.count_nonzero(gaps)
    if missing:
        rows = np.where(gaps[:, None], 0.0, basis)
        strengths, axes = np.linalg.eigh(rows.T @ rows)
        whiten = axes / np.sqrt(np.where(strengths > 1e-8, strengths, np.inf))
        weights, residual, dual = _admm(
            whiten.T @ rows.T, np.where(gaps, 0.0, vector), iterations, tolerance
        )
        weights = whiten @ weights
    else:
        weights, residual, dual = _admm(basis.T.copy(), vector, iterations, tolerance)
    size, rank = basis.shape
    middle = min((size + missing + rank) // 2, size - 1)
    return SparseFit(weights, residual, dual, float(np.partition(np.abs(residual), middle)[middle]))


@kernel
def _take_out(rows: Array, vector: Array) -> Array:
    """Subtract from `vector` its part along the orthonormal `rows`, and return those weights."""
    weights: Array = np.dot(rows, vector)
    inside = np.dot(rows.T, weights)
    for index in range(len(vector)):
        vector[index] -= inside[index]
    return weights


@kernel
def _admm(
    rows: Array, vector: Array, iterations: int, tolerance: float
) -> tuple[Array, Array, Array]:
    """Minimise ‖s‖₁ subject to U w + s = v; return w, v − U w and the projected multiplier."""
    size = len(vector)
    # Only the part outside U matters. Working at its scale makes the penalty free of units.
    outside = vector.copy()
    _take_out(rows, outside)
    sparse, dual, work = np.zeros(size), np.zeros(size), np.zeros(size)
    total = energy(outside)
    threshold = 2 * math.sqrt(total / size)
    residual, movement = outside.copy(), 0.0
    for _ in range(iterations if total > 0 else 0):
        violation = 0.0
        for index in range(size):
            shifted = residual[index] + threshold * dual[index]
            clipped = min(max(shifted, -threshold), threshold)
            sparse[index], dual[index] = shifted - clipped, clipped / threshold
            violation += (residual[index] - sparse[index]) ** 2
        if violation + movement <= tolerance**2 * total:
            break
        # Tighten the penalty only while the constraint lags behind the fit; sooner would freeze it.
        if violation > movement:
            threshold /= 1.8
        for index in range(size):
            work[index] = sparse[index] - threshold * dual[index]
        inside = np.dot(rows.T, np.dot(rows, work))
        movement = 0.0
        for index in range(size):
            movement += (outside[index] + inside[index] - residual[index]) ** 2
            residual[index] = outside[index] + inside[index]
    for index in range(size):
        work[index] = vector[index] - residual[index]
    _take_out(rows, dual)
    return np.dot(rows, work), residual, dual
