"""ReProCS: recursive projected compressive sensing."""

import numpy as np
from numpy.typing import ArrayLike

from ltvid._checks import positive_number
from ltvid._types import Array
from ltvid.trackers._linalg import polished
from ltvid.trackers._sparse import sparse_fit
from ltvid.trackers._window import leading_subspace
from ltvid.trackers.base import WindowedTracker


class ReProCS(WindowedTracker):
    """Clean sparse outliers from each vector, and redo the PCA when a change shows.

    The method is that of Vaswani and co-authors. It recovers the sparse part of a vector from
    its projection off the subspace by ℓ₁ minimisation, thresholds its support, and replaces those
    entries by least squares. Four times a window it tests whether the cleaned vectors' own leading
    subspace fits them clearly better than the basis does, and if so takes it. It suits a subspace
    that is steady between small changes, and needs a fair first estimate if there are outliers.

    Parameters
    ----------
    basis : array_like, shape (n, k)
        The first estimate. It is orthonormalised.
    window : int, optional
        How many cleaned vectors each PCA uses. The default is 100, or 4k if that is more.
    threshold : float, optional
        The residual above which an entry is an outlier, in the data's units. The default is
        six median residuals (four deviations of Gaussian noise), taking the median over the
        vector or over that entry's recent past, whichever is larger.
    history : array_like, shape (n, time), optional
        Earlier vectors, taken as clean, which fill the window without moving the basis.

    Examples
    --------
    >>> from ltvid import chordal_distance
    >>> rng = np.random.default_rng(0)
    >>> truth = rng.normal(size=(100, 3))
    >>> columns = truth @ rng.normal(size=(3, 400))
    >>> columns[rng.random(columns.shape) < 0.05] = 20.0
    >>> tracker = ReProCS(truth + 0.1 * rng.normal(size=(100, 3)), window=40)
    >>> tracker.run(columns)
    >>> chordal_distance(tracker.basis, truth) < 1e-6
    True
    """

    _fills_gaps = False

    def __init__(
        self,
        basis: ArrayLike,
        *,
        window: int | None = None,
        threshold: float | None = None,
        history: ArrayLike | None = None,
    ) -> None:
        super().__init__(basis)
        self._threshold = None if threshold is None else positive_number("threshold", threshold)
        self._open_window(window, self._basis.shape[1], history)
        self._residuals = np.zeros_like(self._window.rows)
        self._usual = np.zeros(len(self._basis))

    @classmethod
    def _compile(cls) -> None:
        super()._compile()
        one = np.ones((1, 1))
        polished(leading_subspace(one, one, 1)[0])
        sparse_fit(one, one[0], 1, 0.0)

    def _learn(self, vector: Array) -> None:
        fit = sparse_fit(self._basis, vector, 20, 1e-7)
        sizes = np.abs(fit.residual)
        vector[sizes > (self._threshold or 6 * np.maximum(fit.typical, self._usual))] = np.nan
        cleaned = self._informative(vector, fill=True)
        if cleaned is not None:
            self._residuals[self._window.count % self.window] = sizes
            self._window.push(cleaned)
            if self._window.count % max(self.window // 4, 1) == 0:
                # An entry that is off most of the time shows a wrong basis, not sparse outliers.
                self._usual = np.median(self._residuals, axis=0)
                self._follow_change()

    def _follow_change(self) -> None:
        rows, rank = self._window.rows, self._basis.shape[1]
        count = min(self._window.count, len(rows))
        if count < min(2 * rank, len(rows)):
            return
        fresh, _ = leading_subspace(rows, self._window.moment, rank)
        before, after = (np.sum((rows - rows @ u @ u.T) ** 2) for u in (self._basis, fresh))
        # With no change at all, fitting the noise makes the fresh subspace look this much better.
        if before * max(count - rank, 1) <= after * (count + rank):
            return
        if fresh.shape[1] < rank:  # Keep the directions on which the window is silent.
            rest = np.linalg.svd(self._basis - fresh @ (fresh.T @ self._basis), full_matrices=False)
            fresh = np.hstack([fresh, rest.U[:, : rank - fresh.shape[1]]])
        self._basis = polished(np.ascontiguousarray(fresh))
