"""GROUSE and GRASTA, which keep no window and turn one direction of the basis for each vector."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ltvid._checks import positive_number, whole_number
from ltvid._types import Array
from ltvid.trackers._linalg import polished
from ltvid.trackers._sparse import sparse_fit
from ltvid.trackers.base import BaseTracker

# GRASTA doubles or halves its step after this many more votes for one than for the other.
VOTES = 7
LEAST_TURN, LARGEST_TURN = 2.0**-30, 2.0**-2  # radians


class RankOneTracker(BaseTracker):
    """A tracker whose geodesic steps have rank one."""

    def __init__(self, basis: ArrayLike, step_size: float) -> None:
        super().__init__(basis)
        self._step_size = positive_number("step_size", step_size)
        if self._step_size > 1:
            raise ValueError(f"step_size is {step_size}, but is a share and must be at most 1.")

    @classmethod
    def _compile(cls) -> None:
        polished(np.ones((1, 1)))

    def _turn(self, weights: Array, towards: Array, angle: float) -> None:
        """Turn the direction U·weights by `angle` towards a vector orthogonal to U."""
        length, reach = math.sqrt(weights @ weights), math.sqrt(towards @ towards)
        if reach == 0 or len(weights) == len(towards):
            return
        # A vector at right angles to the subspace favours no direction, so any may turn.
        axis = weights / length if length > 0 else np.eye(len(weights))[self.samples % len(weights)]
        change = (math.cos(angle) - 1) * (self._basis @ axis) + math.sin(angle) / reach * towards
        self._basis = polished(self._basis + change[:, None] * axis)


class GROUSE(RankOneTracker):
    """Track a subspace by one rank-one geodesic step on each vector's squared residual.

    This is the Grassmannian rank-one update subspace estimation of Balzano, Nowak and Recht.
    It is the cheapest tracker, and has no defence against outliers.

    Parameters
    ----------
    basis : array_like, shape (n, k)
        The first estimate. It is orthonormalised.
    step_size : float, default 0.5
        The share, up to 1, of the greedy turn, which would fit the vector exactly. The memory is
        about k / `step_size` vectors, so lower it under noise.

    Examples
    --------
    >>> from ltvid import chordal_distance
    >>> rng = np.random.default_rng(0)
    >>> truth = rng.normal(size=(20, 3))
    >>> columns = truth @ rng.normal(size=(3, 600))
    >>> columns[rng.random(columns.shape) < 0.3] = np.nan
    >>> tracker = GROUSE(np.eye(20, 3))
    >>> tracker.run(columns)
    >>> chordal_distance(tracker.basis, truth) < 1e-8
    True
    """

    def __init__(self, basis: ArrayLike, *, step_size: float = 0.5) -> None:
        super().__init__(basis, step_size)

    def _learn(self, vector: Array) -> None:
        weights = vector @ self._basis
        residual = vector - self._basis @ weights
        greedy = math.atan2(math.sqrt(residual @ residual), math.sqrt(weights @ weights))
        self._turn(weights, residual, self._step_size * greedy)


class GRASTA(RankOneTracker):
    """Track a subspace through sparse outliers, by rank-one steps on each residual's ℓ₁ norm.

    This is the Grassmannian robust adaptive subspace tracking algorithm of He, Balzano and Szlam.
    ADMM fits each vector, and the basis turns along the dual variable. The step doubles while
    successive gradients agree and halves while they oppose. It is an angle, so the data's units
    do not matter.

    Parameters
    ----------
    basis : array_like, shape (n, k)
        The first estimate. It is orthonormalised.
    step_size : float, default 0.5
        The step's floor, as a share (up to 1) of the turn that would remove the residual, leaving
        out its outliers. Without it the step dies away while a few rows are still wrong.
    iterations : int, default 20
        The most ADMM iterations for each vector.
    tolerance : float, default 1e-7
        ADMM stops once its constraint holds to this share of the least-squares residual.

    Examples
    --------
    >>> from ltvid import chordal_distance
    >>> rng = np.random.default_rng(0)
    >>> truth = rng.normal(size=(100, 3))
    >>> columns = truth @ rng.normal(size=(3, 1000))
    >>> columns[rng.random(columns.shape) < 0.1] = 10.0
    >>> tracker = GRASTA(rng.normal(size=(100, 3)))
    >>> tracker.run(columns)
    >>> chordal_distance(tracker.basis, truth) < 0.01
    True
    """

    _fills_gaps = False

    def __init__(
        self,
        basis: ArrayLike,
        *,
        step_size: float = 0.5,
        iterations: int = 20,
        tolerance: float = 1e-7,
    ) -> None:
        super().__init__(basis, step_size)
        self._iterations = whole_number("iterations", iterations)
        self._tolerance = positive_number("tolerance", tolerance, or_zero=True)
        self._angle = 2.0**-7
        self._votes = 0
        self._usual = np.zeros(len(self._basis))
        self._last_dual, self._last_weights = map(np.zeros, self._basis.shape)

    @classmethod
    def _compile(cls) -> None:
        super()._compile()
        sparse_fit(np.ones((1, 1)), np.ones(1), 1, 0.0)

    def _learn(self, vector: Array) -> None:
        weights, residual, dual, typical = sparse_fit(
            self._basis, vector, self._iterations, self._tolerance
        )
        reach, length = math.sqrt(dual @ dual), math.sqrt(weights @ weights)
        if reach == 0:
            return
        # An entry that is often off shows a wrong basis; one that is seldom off, an outlier.
        lasting = np.minimum(np.abs(residual), 3 * np.maximum(self._usual, typical))
        self._usual += (lasting - self._usual) / 20
        least = self._step_size * math.atan2(math.sqrt(lasting @ lasting), length)
        most = math.atan2(residual @ dual / reach, length)  # The squared residual is least there.
        self._turn(weights, dual, min(max(self._angle, least), most))

        agreement = (dual @ self._last_dual) * (weights @ self._last_weights)
        self._last_dual, self._last_weights = dual, weights
        self._votes += 1 if agreement > 0 and self._angle < most else -1
        if abs(self._votes) == VOTES:
            angle = self._angle * (2.0 if self._votes > 0 else 0.5)
            self._angle, self._votes = min(max(angle, LEAST_TURN), LARGEST_TURN), 0
