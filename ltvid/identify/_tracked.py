"""Candidates that forecast from a tracked subspace."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ltvid import trackers
from ltvid._compile import kernel
from ltvid._types import Array, Flags, Integers
from ltvid.identify._equations import add
from ltvid.identify._moments import Moments, factorise, regress
from ltvid.trackers import Tracker

TrackerSource = str | Tracker | Callable[[Array], Tracker]
INPUT_WEIGHT = 10.0  # Inputs are known exactly, so the subspace should not bend to fit noise.


class Tracked:
    """A tracker of centred, standardised Hankel columns, and the predictor on its basis."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        *,
        past: int,
        depth: int,
        order: int,
        memory: int,
        source: TrackerSource,
        conditional: bool,
    ) -> None:
        self.lags = np.array([past])
        self.outputs, self.order, self.conditional = outputs, order, conditional
        self.rank = inputs * depth + order
        # A ready-made tracker is kept; a name or a function builds one from the first windows.
        ready = isinstance(source, Tracker) and not isinstance(source, type)
        self.source: Any = None if ready else source
        self.tracker: Any = source if ready else None
        # Where each row of a Hankel column lies in a window.
        table = np.arange(depth * (outputs + inputs)).reshape(depth, -1)[::-1]
        self.rows = np.concatenate([table[:, outputs:].ravel(), table[:, :outputs].ravel()])
        self.moments = Moments(len(self.rows), memory)
        self.scale = np.ones(outputs + inputs)
        self.unit = np.ones(len(self.rows))

    def rehearse(self) -> None:
        """Build a tracker now, so that it is compiled and checked before the first sample."""
        basis = np.eye(len(self.rows), self.rank)
        if not self.conditional:
            idle = np.zeros(1, dtype=bool), np.zeros((1, 1, 1))
            _complete(np.ones((2, 1)), np.ones(2), np.arange(2), np.ones(2), *idle)
        if isinstance(self.source, str):
            trackers.build(self.source, basis, self.rank)
        elif self.source is not None and not isinstance(self.source(basis), Tracker):
            raise TypeError("The tracker function must return an object with basis and update.")

    def seed(self, windows: Array, scale: Array, equations: Array) -> None:
        """Start afresh from `windows`, one in each row."""
        self.moments = Moments(len(self.rows), self.moments.memory)
        for window in windows:
            self.moments.push(window)
        self.scale = scale.copy()
        unit = np.where(scale > 0, scale, 1.0)
        unit[self.outputs :] /= INPUT_WEIGHT if self.conditional else 1.0
        self.unit = np.resize(unit, len(self.rows))
        columns = ((windows[:, : len(self.rows)] - self.moments.mean) / self.unit).T[self.rows]
        # The covariance's eigenvectors would lose half of the digits of noise-free data.
        padded = np.hstack([columns, np.zeros((len(columns), self.rank))])
        basis = np.linalg.svd(padded, full_matrices=False).U[:, : self.rank].copy()
        if isinstance(self.source, str):
            self.tracker = trackers.build(self.source, basis, int(self.moments.memory), columns)
        else:
            if self.source is not None:
                self.tracker, self.source = self.source(basis), None
            for column in columns.T:
                self.tracker.update(column.copy())
        self._solve(np.ones(self.outputs, dtype=bool), equations)

    def learn(self, window: Array, scale: Array, trusted: Flags, equations: Array) -> None:
        """Take in a window, and renew the equations of the trusted outputs."""
        self.moments.push(window)
        self.tracker.update(_column(window, self.moments.mean, self.unit, self.rows))
        self._solve(trusted, equations)

    def basis(self) -> Array:
        """Return the tracker's basis, with the rows of a Hankel column."""
        basis = np.array(self.tracker.basis, np.float64, order="C")
        if basis.ndim != 2 or len(basis) != len(self.rows):
            raise ValueError(
                f"The tracker's basis has shape {basis.shape}, but needs {len(self.rows)} rows."
            )
        return basis

    def _solve(self, trusted: Flags, equations: Array) -> None:
        own, layout = self.moments, (self.basis(), self.unit, self.rows)
        if self.conditional:
            known = (int(self.lags[0]) + 1) * len(self.scale)
            _condition(
                _cut(own.covariance, *layout, known), own.mean, self.unit, trusted, equations
            )
        else:
            _complete(*layout, own.mean, trusted, equations[0])


@kernel
def _column(window: Array, mean: Array, unit: Array, rows: Integers) -> Array:
    column = np.empty(len(rows))
    for index, row in enumerate(rows):
        column[index] = (window[row] - mean[row]) / unit[row]
    return column


@kernel
def _cut(covariance: Array, basis: Array, unit: Array, rows: Integers, known: int) -> Array:
    """Return the leading block of U M Uᵀ + σ²(I − UUᵀ), in the user's units."""
    size, rank = basis.shape
    reading, writing = np.empty((size, rank)), np.empty((size, rank))
    outside = 0.0
    for index, row in enumerate(rows):
        outside += covariance[row, row] / unit[row] ** 2
        for column in range(rank):
            reading[row, column] = basis[index, column] / unit[row]
            writing[row, column] = basis[index, column] * unit[row]
    inside = np.dot(reading.T, np.dot(covariance, reading))
    for column in range(rank):
        outside -= inside[column, column]
    noise = max(outside, 0.0) / max(size - rank, 1)
    for column in range(rank):
        inside[column, column] -= noise
    cut: Array = np.dot(np.dot(writing[:known], inside), writing[:known].T)
    for row in range(known):
        cut[row, row] += noise * unit[row] ** 2
    return cut


@kernel
def _condition(cut: Array, mean: Array, unit: Array, trusted: Flags, equations: Array) -> None:
    ridge = np.empty(len(cut))
    for row in range(len(cut)):
        ridge[row] = 1e-13 * (unit[row] ** 2 + cut[row, row])
    factor = factorise(cut, len(trusted), len(cut), ridge)
    for output in range(len(trusted)):
        if trusted[output]:
            regress(factor, mean, len(factor), output, equations[0, 0, output])


@kernel
def _complete(
    basis: Array, unit: Array, rows: Integers, mean: Array, trusted: Flags, equation: Array
) -> None:
    """Write the paper's predictor U_future · pinv(U_known); the future outputs are the last rows.

    Gram-Schmidt on the known rows turns it into U_future · U_knownᵀ, far faster than an SVD.
    """
    (size, rank), outputs = basis.shape, len(trusted)
    known = size - len(equation) * outputs
    # A faint identity above the basis gives the least-norm answer if the known rows are too few.
    vectors = np.zeros((rank, rank + size))
    for column in range(rank):
        vector = vectors[column]
        vector[column] = 1e-9
        for row in range(size):
            vector[rank + row] = basis[row, column]
        for earlier in range(2 * column):  # Once leaves rounding errors.
            other = vectors[earlier % column]
            add(vector, -np.dot(other[: rank + known], vector[: rank + known]), other)
        length = math.sqrt(np.dot(vector[: rank + known], vector[: rank + known]))
        for row in range(len(vector)):
            vector[row] /= length
    for future in range(known, size):
        step, output = divmod(future - known, outputs)
        if trusted[output]:
            weights, line = np.zeros(known), equation[step, output]
            for column in range(rank):
                add(weights, vectors[column, rank + future], vectors[column, rank:])
            line[-1] = mean[rows[future]]
            for row in range(known):
                line[rows[row]] = weights[row] * unit[rows[future]] / unit[rows[row]]
                line[-1] -= line[rows[row]] * mean[rows[row]]
