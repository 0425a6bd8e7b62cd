"""Tracking of nested subspaces on a flag manifold."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ltvid._checks import whole_number
from ltvid._types import Array
from ltvid.trackers._eigen import spectrum
from ltvid.trackers._linalg import polished
from ltvid.trackers._window import covariance_times
from ltvid.trackers.base import WindowedTracker


class FlagTracker(WindowedTracker):
    """Track nested subspaces of several dimensions at once, for when the rank is uncertain.

    Following Jin and Coulson (arXiv 2511.06416), it descends ‖W − mean(Pᵢ) W‖² for a sliding
    window W, where Pᵢ projects on ``basis[:, :dimensions[i]]``. At the minimum each of these is
    the window's leading singular subspace of that dimension. The step is 1/(4σ₁²).

    Parameters
    ----------
    basis : array_like, shape (n, k)
        The first estimate, strongest directions first. It is orthonormalised in that order.
    dimensions : sequence of int, optional
        Rising dimensions that end in k. The default is k − 2, k − 1 and k.
    window : int, optional
        How many vectors are remembered, T. The default is 100, or 4k if that is more.
    iterations : int, default 3
        Gradient steps for each vector.
    history : array_like, shape (n, time), optional
        Earlier vectors, which fill the window without moving the basis.

    Examples
    --------
    >>> from ltvid import chordal_distance
    >>> rng = np.random.default_rng(0)
    >>> truth = rng.normal(size=(20, 2))
    >>> tracker = FlagTracker(rng.normal(size=(20, 4)), dimensions=[2, 4])
    >>> tracker.run(truth @ rng.normal(size=(2, 500)))
    >>> chordal_distance(tracker.basis[:, :2], truth) < 1e-6
    True
    """

    def __init__(
        self,
        basis: ArrayLike,
        *,
        dimensions: Iterable[int] | None = None,
        window: int | None = None,
        iterations: int = 3,
        history: ArrayLike | None = None,
    ) -> None:
        super().__init__(basis)
        rank = self._basis.shape[1]
        if dimensions is None:
            dimensions = range(max(rank - 2, 1), rank + 1)
        if not isinstance(dimensions, Iterable):
            raise TypeError(f"dimensions is {dimensions!r}, but must be a list of whole numbers.")
        sizes = [whole_number("each of dimensions", size) for size in dimensions]
        if sizes != sorted(set(sizes)) or sizes[-1:] != [rank]:
            raise ValueError(
                f"dimensions is {sizes}, but must rise and end in {rank}, the basis's width."
            )
        self._dimensions = np.array(sizes, dtype=np.int64)
        # Up to a constant the cost is −Σ weightⱼ ‖Wᵀ yⱼ‖² over the basis's columns yⱼ.
        left_out = np.mean(np.arange(rank) >= self._dimensions[:, None], axis=0)
        self._weights = 1 - left_out**2
        self._iterations = whole_number("iterations", iterations)
        self._open_window(window, rank, history)

    @property
    def dimensions(self) -> tuple[int, ...]:
        """The dimensions of the nested subspaces."""
        return tuple(self._dimensions.tolist())

    @classmethod
    def _compile(cls) -> None:
        super()._compile()
        one = np.ones((1, 1))
        polished(covariance_times(one, one, one))
        spectrum(one)

    def _learn(self, vector: Array) -> None:
        window, basis = self._window, self._basis
        window.push(vector)
        gains = self._weights / (2 * spectrum(window.moment)[0][0])
        for _ in range(self._iterations):
            pull = covariance_times(window.rows, window.moment, basis) * gains
            basis = polished(basis + pull - basis @ (pull.T @ basis))
        self._basis = basis
