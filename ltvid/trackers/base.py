"""The tracker protocol, and what the built-in trackers share."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ltvid._checks import numbers, sample, whole_number
from ltvid._types import Array
from ltvid.trackers._linalg import energy
from ltvid.trackers._window import Window
from ltvid.trackers.geometry import orthonormal

# Sums of squares stay far inside the floating-point range for sizes between 1/HUGE and HUGE.
HUGE = 1e60


def completed(basis: Array, vector: Array) -> tuple[Array, float]:
    """Fill the vector's gaps (NaN) from `basis`; return it with the known entries' misfit."""
    known = ~np.isnan(vector)
    rows, values = basis[known], vector[known]
    count, rank = rows.shape
    strengths, axes = np.linalg.eigh(rows.T @ rows)
    strengths, along = np.maximum(strengths, 0.0), axes.T @ (rows.T @ values)
    misfit = values - rows @ (axes @ (along / (strengths + 1e-14)))
    # Least squares blows up where the known entries barely see a direction. A ridge of noise
    # variance over signal variance prevents that, and vanishes on exact data.
    noise, signal = misfit @ misfit / (count - rank), values @ values / strengths.sum().clip(1)
    weights = axes @ (along / (strengths + noise / (signal or 1.0) + 1e-14))
    return np.where(known, vector, basis @ weights), float(noise)


@runtime_checkable
class Tracker(Protocol):
    """Anything that follows a subspace through a stream of vectors.

    Examples
    --------
    >>> class Frozen:
    ...     def __init__(self, basis):
    ...         self.basis = basis
    ...
    ...     def update(self, vector):
    ...         pass
    >>> isinstance(Frozen(np.eye(3, 2)), Tracker)
    True
    """

    @property
    def basis(self) -> Array:
        """The present estimate: orthonormal columns, shape (n, k)."""

    def update(self, vector: Array, /) -> object:
        """Learn from one vector of shape (n,)."""


class BaseTracker(ABC):
    """Checks vectors and sets aside those that say nothing, so that a method is one `_learn`.

    The instance attributes are the saved format: arrays, numbers and objects that hold the same.
    """

    _compiled: ClassVar[set[type]] = set()
    _fills_gaps: ClassVar[bool] = True  # If false, `_learn` is given the NaNs.

    def __new__(cls, *args: Any, **options: Any) -> Self:
        # Here rather than in __init__, so that a tracker read from a file is compiled too.
        if cls not in cls._compiled:
            energy(np.ones(1))
            cls._compile()
            cls._compiled.add(cls)
        return super().__new__(cls)

    def __init__(self, basis: ArrayLike) -> None:
        self._basis = orthonormal(basis)
        self.samples = 0

    def __repr__(self) -> str:
        size, rank = self._basis.shape
        return f"<{type(self).__name__}: {rank} of {size} dimensions, {self.samples} samples>"

    @property
    def basis(self) -> Array:
        """A copy of the present estimate: orthonormal columns, shape (n, k)."""
        return self._basis.copy()

    def update(self, vector: ArrayLike) -> None:
        """Learn from one vector.

        Parameters
        ----------
        vector : array_like, shape (n,)
            NaN marks a missing entry; so does an infinite one, or one beyond 1e60. A vector that
            is zero, or has gaps and no more than k known entries, changes nothing.
        """
        values = self._informative(sample("vector", vector, len(self._basis)), self._fills_gaps)
        if values is not None:
            self._learn(values)
        self.samples += 1

    def run(self, columns: ArrayLike) -> None:
        """Call `update` on each column in turn.

        Parameters
        ----------
        columns : array_like, shape (n, time)
        """
        for vector in self._vectors("columns", columns):
            self.update(vector)

    @classmethod  # noqa: B027
    def _compile(cls) -> None:
        """Call every kernel that `_learn` may need."""

    @abstractmethod
    def _learn(self, vector: Array) -> None:
        """Move `_basis`, given a vector that is not zero and is its own to keep."""

    def _filled(self, vector: Array) -> Array:
        """Return the vector with its gaps (NaN) filled from the present subspace."""
        return completed(self._basis, vector)[0]

    def _informative(self, vector: Array, fill: bool) -> Array | None:
        """Return the vector ready to learn from, or None if it says nothing of the subspace."""
        total = energy(vector)
        if total <= HUGE**2:
            return vector if total > HUGE**-2 else None
        known = np.abs(vector) <= HUGE
        if known.all():
            return vector
        if known.sum() <= self._basis.shape[1] or energy(vector[known]) <= HUGE**-2:
            return None
        vector = np.where(known, vector, np.nan)
        return self._filled(vector) if fill else vector

    def _vectors(self, name: str, columns: ArrayLike) -> Array:
        """Return the columns of an (n, time) array as rows."""
        values, size = numbers(name, columns), len(self._basis)
        if values.ndim != 2 or len(values) != size:
            turned = values.ndim == 2 and values.shape[1] == size
            advice = " Time is the last axis; pass its transpose." if turned else ""
            raise ValueError(
                f"{name} has shape {values.shape}, but must be ({size}, time).{advice}"
            )
        return values.T


class WindowedTracker(BaseTracker):
    """A tracker that fits a sliding window of recent vectors."""

    def _open_window(self, length: int | None, least: int, history: ArrayLike | None) -> None:
        """Make a window of at least `least` vectors, and fill it from `history`."""
        length = max(100, 4 * least) if length is None else whole_number("window", length)
        if length < least:
            raise ValueError(
                f"window is {length}, but must hold at least {least} vectors to span "
                f"{least} dimensions."
            )
        self._window = Window(length, len(self._basis))
        if history is not None:
            for vector in self._vectors("history", history)[-length:]:
                values = self._informative(vector.copy(), fill=True)
                if values is not None:
                    self._window.push(values)

    @property
    def window(self) -> int:
        """The number of vectors remembered, T."""
        return len(self._window.rows)

    @property
    def singular_values(self) -> Array:
        """The window's singular values, largest first, shape (min(n, T),).

        They come from its squares, so those below 1e-7 of the largest are rounding error.
        """
        squares = np.linalg.eigvalsh(self._window.moment)[::-1]
        return np.asarray(np.sqrt(squares.clip(0.0)), dtype=np.float64)

    @classmethod
    def _compile(cls) -> None:
        Window(1, 1).push(np.ones(1))
