"""Candidates that forecast from a tracked subspace."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ltvid import trackers
from ltvid._compile import kernel
from ltvid._types import Array, Flags, Integers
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
        basis = np.array(self.tracker.basis, dtype=np.float64, order="C")
        if basis.ndim != 2 or len(basis) != len(self.rows):
            raise ValueError(
                f"The tracker's basis has shape {basis.shape}, but needs {len(self.rows)} rows."
            )
        return basis

    def _solve(self, trusted: Flags, equations: Array) -> None:
        own, known = self.moments, (int(self.lags[0]) + 1) * len(self.scale)
        if self.conditional:
            cut = _cut(own.covariance, self.basis(), self.unit, self.rows, known)
            _condition(cut, own.mean, self.unit[: len(self.scale)], trusted, equations[0, 0])
            return
        stride = equations.shape[1]
        wanted = stride * self.outputs  # The future outputs are a column's last rows.
        basis = self.basis()
        if not np.isfinite(basis).all():
            return
        weights = basis[-wanted:] @ np.linalg.pinv(basis[:-wanted], rcond=1e-10)
        future, given = self.rows[-wanted:], self.rows[:-wanted]
        weights *= self.unit[future, None] / self.unit[given]
        rows = np.zeros((wanted, equations.shape[3]))
        rows[:, given] = weights
        rows[:, -1] = own.mean[future] - weights @ own.mean[given]
        equations[0][:, trusted] = rows.reshape(stride, self.outputs, -1)[:, trusted]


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
def _condition(cut: Array, mean: Array, unit: Array, trusted: Flags, equation: Array) -> None:
    ridge = np.empty(len(unit))
    for channel in range(len(unit)):
        ridge[channel] = 1e-13 * (unit[channel] ** 2 + cut[channel, channel])
    factor = factorise(cut, len(trusted), len(cut), ridge)
    for output in range(len(trusted)):
        if trusted[output]:
            regress(factor, mean, len(factor), output, equation[output])
