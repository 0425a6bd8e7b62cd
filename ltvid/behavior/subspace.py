"""The set of windows that a linear plant can produce."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ltvid import _checks
from ltvid._types import Array
from ltvid.behavior import statespace
from ltvid.behavior.windows import Recordings, evenness, hankel, per_row, recordings


class Behavior:
    """All windows of `depth` samples that a plant can produce: `offset + basis @ anything`.

    Parameters
    ----------
    basis
        Shape ((inputs + outputs) · depth, dimension), with independent columns. Input rows come
        first, then output rows, and each block starts with all channels of the oldest sample.
    inputs, outputs
        Numbers of channels.
    offset
        Any one window of the plant, such as its operating point held steady; zero by default.
    scale
        The typical size of each channel, inputs first; 1 by default. `complete` measures its
        misfit in these units.

    Attributes
    ----------
    basis
        Orthonormal, in the user's units.
    depth
        Samples in a window.
    order
        The dimension less the input rows: the number of states that a window reveals.

    Examples
    --------
    The plant y[t+1] = 0.5 y[t] + u[t], from y = 4:

    >>> behavior = Behavior.from_state_space((0.5, 1, 1, 0), depth=3)
    >>> behavior.order
    1
    >>> behavior.complete([[1, 0, 0], [4, np.nan, np.nan]])
    array([[1. , 0. , 0. ],
           [4. , 3. , 1.5]])
    """

    def __init__(
        self,
        basis: ArrayLike,
        inputs: int,
        outputs: int,
        *,
        offset: ArrayLike | None = None,
        scale: ArrayLike | None = None,
    ) -> None:
        self.inputs = _checks.whole_number("inputs", inputs, least=0)
        self.outputs = _checks.whole_number("outputs", outputs)
        channels = self.inputs + self.outputs
        columns = _checks.numbers("basis", basis)
        if columns.ndim != 2 or len(columns) % channels or len(columns) < max(columns.shape[1], 1):
            raise ValueError(
                f"basis has shape {columns.shape}, but needs {channels} rows for each sample of "
                "a window, and no more columns than rows."
            )
        rows = len(columns)
        self.depth = rows // channels
        self.order = max(int(columns.shape[1]) - self.inputs * self.depth, 0)
        self.offset = np.zeros(rows) if offset is None else _checks.sample("offset", offset, rows)
        units = np.ones(channels) if scale is None else _checks.sample("scale", scale, channels)
        if not all(np.isfinite(part).all() for part in (columns, self.offset, units)):
            raise ValueError("basis, offset and scale must be finite.")
        if units.min() <= 0:
            raise ValueError(f"scale is {units}, but must be above zero.")
        self._unit = per_row(units, self.inputs, self.depth)[:, None]
        self._balanced, weakest = _orthonormal(columns / self._unit)
        if weakest < 1e-14:
            raise ValueError("basis has dependent columns; scipy.linalg.orth drops them.")
        self.basis, _ = _orthonormal(self._balanced * self._unit)

    @classmethod
    def from_state_space(
        cls, sys: Any, depth: int, *, operating_point: tuple[ArrayLike, ArrayLike] | None = None
    ) -> "Behavior":
        """Return the exact behaviour of a linear model, which may be unstable or non-minimal.

        Parameters
        ----------
        sys
            A discrete-time `control.StateSpace`, or the tuple (A, B, C, D). Unobservable states
            do not count towards the order; uncontrollable ones do, since they may start anywhere.
        depth
            Samples in a window.
        operating_point
            The pair (inputs, outputs) from which the model's signals deviate.
        """
        depth = _checks.whole_number("depth", depth)
        model, scale = statespace.balanced(*statespace.matrices(sys))
        outputs, inputs = model[3].shape
        offset = None
        if operating_point is not None:
            if not hasattr(operating_point, "__len__") or len(operating_point) != 2:
                raise ValueError(
                    f"operating_point is {operating_point!r}, but must be (inputs, outputs)."
                )
            levels = [
                _checks.sample("operating_point's inputs", operating_point[0], inputs),
                _checks.sample("operating_point's outputs", operating_point[1], outputs),
            ]
            offset = per_row(np.concatenate(levels), inputs, depth)
        basis = statespace.window_basis(*model, depth) * per_row(scale, inputs, depth)[:, None]
        return cls(basis, inputs, outputs, offset=offset, scale=scale)

    @classmethod
    def from_data(cls, data: Recordings, depth: int, *, order: int | None = None) -> "Behavior":
        """Estimate the behaviour of a steady plant from recordings; exact without noise.

        Parameters
        ----------
        data
            One trajectory or several. The inputs must be exciting (see `excitation`).
        depth
            Samples in a window; more than the plant's lag.
        order
            The number of states. By default, as many as stand out from the noise, which works
            when they are fewer than half of the output rows or there is no noise.
        """
        first = recordings(data)[0]
        inputs, outputs = len(first.inputs), len(first.outputs)
        windows = hankel(data, depth)
        free = inputs * depth
        if order is not None:
            order = _checks.whole_number("order", order, least=0, most=outputs * depth)
        needed = 1 + (len(windows) if order is None else free + order)
        if windows.shape[1] < needed:
            raise ValueError(
                f"The data has {windows.shape[1]} whole windows of depth {depth}, but {needed} "
                "are needed. Record for longer or lower the depth."
            )
        if evenness(windows[:free]) < 1e-9:
            raise ValueError(
                f"The inputs do not excite windows of depth {depth}. Use a richer input, such as "
                "ltvid.plants.prbs, or lower the depth."
            )
        moving = np.ptp(windows, axis=1) > 0
        offset = np.where(moving, windows.mean(axis=1), windows[:, 0])
        windows -= offset[:, None]
        scale = np.sqrt(_by_channel(np.mean(windows**2, axis=1), inputs, depth).mean(axis=1))
        scale[scale == 0] = 1.0
        unit = per_row(scale, inputs, depth)[:, None]
        windows /= unit
        # Inputs are known exactly, so regress on them. What is left comes from the first state.
        forced = np.linalg.lstsq(windows[:free].T, windows[free:].T)[0].T
        left = np.linalg.qr((windows[free:] - forced @ windows[:free]).T).R
        directions, values, _ = np.linalg.svd(left.T / np.sqrt(windows.shape[1]))
        if order is None:
            noisy = values[: np.count_nonzero(moving[free:])]
            exact = noisy.min(initial=1.0) < 1e-9 or not noisy.size
            order = int(np.count_nonzero(values > (1e-9 if exact else 1.5 * np.median(noisy))))
        basis = np.block([[np.eye(free, free + order)], [forced, directions[:, :order]]])
        return cls(basis * unit, inputs, outputs, offset=offset, scale=scale)

    def complete(self, window: ArrayLike) -> Array:
        """Fill in the unknown entries of a window, which are marked NaN.

        They are read from the plant's window that lies nearest to the known entries. If several
        fit equally well, the one nearest to `offset` is taken.

        Parameters
        ----------
        window
            A vector laid out as a column of `basis`, or shape (inputs + outputs, depth).

        Returns
        -------
        Array
            In the same shape, with the known entries as they were given.
        """
        given = _checks.numbers("window", window)
        rows = len(self.offset)
        table = (self.inputs + self.outputs, self.depth)
        if given.shape not in ((rows,), table):
            raise ValueError(
                f"window has shape {given.shape}, but must be ({rows},), or {table} for "
                "(channel, time) with the inputs first."
            )
        place = np.arange(rows)
        if given.ndim == 2:
            place = _by_channel(place, self.inputs, self.depth)
        known = np.isfinite(given)
        fixed, wanted = place[known], place[~known]
        target = (given[known] - self.offset[fixed]) / self._unit[fixed, 0]
        weights = np.linalg.lstsq(self._balanced[fixed], target)[0]
        given[~known] = self.offset[wanted] + self._unit[wanted, 0] * (
            self._balanced[wanted] @ weights
        )
        return given

    def distance(self, other: "Behavior") -> float:
        """Return the chordal distance between the two subspaces, in the user's units.

        This is √(|difference in dimension| + Σ sin²θ) over the principal angles θ.
        Offsets are ignored.
        """
        if not isinstance(other, Behavior):
            raise TypeError(f"other is a {type(other).__name__}, but must be a Behavior.")
        if (self.inputs, self.outputs, self.depth) != (other.inputs, other.outputs, other.depth):
            raise ValueError(f"{other} and {self} must have the same channels and depth.")
        small, large = sorted((self.basis, other.basis), key=lambda basis: basis.shape[1])
        outside = small - large @ (large.T @ small)
        return float(np.sqrt(large.shape[1] - small.shape[1] + np.sum(outside**2)))

    def __repr__(self) -> str:
        return (
            f"<Behavior: {self.inputs} input(s), {self.outputs} output(s), "
            f"depth {self.depth}, order {self.order}>"
        )


def _by_channel(column: Any, inputs: int, depth: int) -> Any:
    """Turn a window from a column into a (channel, time) table."""
    blocks = np.split(column, [inputs * depth])
    return np.vstack([block.reshape(depth, len(block) // depth).T for block in blocks])


def _orthonormal(columns: Array) -> tuple[Array, float]:
    """An orthonormal basis of the columns, and the least sine of one against the others."""
    from scipy.linalg import qr

    if not columns.size:
        return columns, 1.0
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
    # With large rows first and pivoted columns, small rows keep their relative accuracy.
    by_size = np.argsort(-np.abs(columns).max(axis=1), kind="stable")
    basis, triangle, _ = qr(columns[by_size], mode="economic", pivoting=True)
    return np.ascontiguousarray(basis[np.argsort(by_size)]), float(abs(triangle[-1, -1]))
