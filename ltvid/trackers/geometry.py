"""Geometry of the Grassmann manifold, on bases of shape (n, k)."""

import numpy as np
from numpy.typing import ArrayLike

from ltvid._checks import numbers
from ltvid._types import Array


def orthonormal(basis: ArrayLike, name: str = "basis") -> Array:
    """Return the Gram-Schmidt basis of the same columns, so an orthonormal one stays as it is."""
    columns = numbers(name, basis)
    if columns.ndim == 1:
        columns = columns[:, None]
    if columns.ndim != 2 or not 1 <= columns.shape[1] <= columns.shape[0]:
        raise ValueError(
            f"{name} has shape {columns.shape}, but must be (n, k) with 1 <= k <= n: "
            "one column for each direction of the subspace."
        )
    if not np.isfinite(columns).all():
        raise ValueError(f"{name} holds NaN or infinite values, but must be finite.")
    sizes = np.abs(columns).max(axis=0)
    factor, triangle = np.linalg.qr(columns / np.where(sizes > 0, sizes, 1.0))
    pivots = np.diag(triangle)
    if np.abs(pivots).min() <= 1e-13 * np.abs(pivots).max():
        raise ValueError(f"The columns of {name} are linearly dependent; drop the redundant ones.")
    return np.ascontiguousarray(factor * np.sign(pivots))


def principal_angles(first: ArrayLike, second: ArrayLike) -> Array:
    """Return the principal angles between two subspaces, in radians, smallest first.

    Parameters
    ----------
    first, second : array_like, shapes (n, k) and (n, d)
        Bases, which need not be orthonormal.

    Returns
    -------
    ndarray, shape (min(k, d),)

    Examples
    --------
    >>> np.degrees(principal_angles([1, 0], [1, 1])).round(6)
    array([45.])
    """
    narrow, wide = _pair(first, second)
    inside = wide.T @ narrow
    # Cosines cannot resolve angles near 0, nor sines those near π/2, so use both.
    cosines = np.linalg.svd(inside, compute_uv=False)
    sines = np.linalg.svd(narrow - wide @ inside, compute_uv=False)
    return np.asarray(np.arctan2(sines[::-1], cosines))


def chordal_distance(first: ArrayLike, second: ArrayLike) -> float:
    """Return √(|k − d| + Σ sin²θ) over the principal angles θ of two subspaces.

    Parameters
    ----------
    first, second : array_like, shapes (n, k) and (n, d)
        Bases, which need not be orthonormal.

    Examples
    --------
    >>> round(chordal_distance([1, 0, 0], [0, 1, 0]), 6)
    1.0
    """
    narrow, wide = _pair(first, second)
    outside = narrow - wide @ (wide.T @ narrow)
    return float(np.sqrt(wide.shape[1] - narrow.shape[1] + np.sum(outside**2)))


def _pair(first: ArrayLike, second: ArrayLike) -> tuple[Array, Array]:
    """Return both bases orthonormal, the one with fewer columns first."""
    one, other = orthonormal(first, "first"), orthonormal(second, "second")
    if len(one) != len(other):
        raise ValueError(
            f"The bases have {len(one)} and {len(other)} rows, but must lie in the same space."
        )
    return (one, other) if one.shape[1] <= other.shape[1] else (other, one)
