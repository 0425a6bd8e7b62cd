"""The guarantees of the GeRoST paper, as functions that refuse when an assumption fails.

The vectors are uₜ = ūₜ + eₜ, with ūₜ in a true subspace of dimension k. That subspace moves by at
most `drift` (μ) a sample in chordal distance, and ‖eₜ‖ is at most `noise` (ε). `extra_dims` is
d − k, and `radius` is ρ.

Examples
--------
>>> window = np.tile(np.eye(6, 2), 10)  # 20 vectors in a plane.
>>> ratio = noise_ratio(window, rank=2, drift=1e-4, noise=1e-3)
>>> round(least_radius(ratio), 4)
0.0042
>>> bound = error_bound(
...     20, initial_error=0.5, contraction=0.25, drift=1e-4, noise_ratio=ratio, radius=0.01
... )
>>> round(bound.total, 3)
0.046
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ltvid._checks import numbers, positive_number, whole_number
from ltvid._types import Array
from ltvid.trackers._ball import worst_case
from ltvid.trackers.geometry import orthonormal, principal_angles

__all__ = [
    "AssumptionError",
    "ErrorBound",
    "contraction",
    "cost_gap",
    "error_bound",
    "least_radius",
    "lipschitz_constant",
    "noise_bound",
    "noise_ratio",
    "pl_constant",
]


class AssumptionError(ValueError):
    """An assumption of the guarantee fails; the message says which."""


class ErrorBound(NamedTuple):
    """The five terms of the bound on the chordal distance from the estimate to the truth."""

    transient: float
    drift: float
    noise: float
    radius: float
    extra_dims: float

    @property
    def total(self) -> float:
        """The bound. It says nothing unless it is below √k, the largest possible distance."""
        return math.fsum(self)


def noise_bound(window: ArrayLike, *, drift: float, noise: float) -> float:
    """Return η, a bound on the Frobenius norm of the window outside the newest true subspace.

    Parameters
    ----------
    window : array_like, shape (n, T)
        The vectors, oldest first.
    drift, noise : float
        The bounds μ and ε.

    Examples
    --------
    >>> noise_bound(np.ones((3, 4)), drift=0.0, noise=0.1)
    0.2
    """
    columns, drift, noise = _window(window), _size("drift", drift), _size("noise", noise)
    length = len(columns.T)
    aged = float(np.linalg.norm(columns * np.arange(length)[::-1]))
    return drift * aged + noise * math.sqrt(length) * (drift * (length - 1) + 1)


def noise_ratio(window: ArrayLike, rank: int, *, drift: float, noise: float) -> float:
    """Return a bound on p, which is η over the k-th singular value of the window's true part.

    That value is unknown, but its square is at least σₖ² − η², where σₖ is the window's own.

    Parameters
    ----------
    window : array_like, shape (n, T)
        The vectors, oldest first.
    rank : int
        The true dimension k.
    drift, noise : float
        The bounds μ and ε.

    Raises
    ------
    AssumptionError
        Unless the bound is below 1.

    Examples
    --------
    >>> round(noise_ratio([[5.0], [0.0]], rank=1, drift=0.0, noise=3.0), 6)
    0.75
    """
    columns = _window(window)
    rank = whole_number("rank", rank, most=min(columns.shape))
    outside = noise_bound(columns, drift=drift, noise=noise)
    values = np.linalg.svd(columns, compute_uv=False)
    weakest = float(values[rank - 1]) if values[rank - 1] > 1e-14 * values[0] else 0.0
    if weakest <= math.sqrt(2) * outside:
        raise AssumptionError(
            f"The window's singular value {rank} is {weakest:.3g}, but must exceed √2 η = "
            f"{math.sqrt(2) * outside:.3g} for the signal to outweigh noise and drift (A3, A4). "
            "Excite every direction, or shorten the window if drift dominates."
        )
    return outside / weakest / math.sqrt(1 - (outside / weakest) ** 2)


def least_radius(noise_ratio: float, *, extra_dims: int = 0) -> float:
    """Return √2 p / (1 − p) + √(d − k), the radius that is sure to reach the true subspace.

    Raises
    ------
    AssumptionError
        Unless `noise_ratio` (p) is below 1.

    Examples
    --------
    >>> least_radius(0.0, extra_dims=4)
    2.0
    """
    ratio = _size("noise_ratio", noise_ratio)
    extra = whole_number("extra_dims", extra_dims, least=0)
    if ratio >= 1:
        raise AssumptionError(f"noise_ratio is {ratio:.3g}, but must be below 1 (A4).")
    return math.sqrt(2) * ratio / (1 - ratio) + math.sqrt(extra)


def cost_gap(basis: ArrayLike, nominal: ArrayLike, radius: float) -> float:
    """Return F(Y) − F*, the worst-case cost of an estimate above the least possible.

    Its ratio after and before an update is the contraction that the update really achieved.

    Parameters
    ----------
    basis, nominal : array_like, shapes (n, k) and (n, d)
        The estimate Y, and the window's d leading left singular vectors Ŵ.
    radius : float

    Examples
    --------
    >>> round(cost_gap([1, 1], [1, 0], radius=0.0), 6)
    0.5
    """
    angles, radius = _free_angles(basis, nominal)[0], _size("radius", radius)
    cost = float(np.sum(np.sin(angles + worst_case(angles, radius)[0]) ** 2))
    return max(cost - min(radius**2, len(angles)), 0.0)


def lipschitz_constant(basis: ArrayLike, nominal: ArrayLike, radius: float) -> float:
    """Return L = 4 (1 + 1/δ) + 2 √(2d) C / δ, the gradient's Lipschitz constant at an estimate.

    Here δ = λ* − 2 and C = √2 / (δ |∂h/∂λ|), both taken at `basis`. No constant holds on the whole
    manifold, because the gradient jumps where the estimate enters the nominal subspace.

    Parameters
    ----------
    basis, nominal : array_like, shapes (n, k) and (n, d)
        The estimate Y, and the window's d leading left singular vectors Ŵ.
    radius : float

    Raises
    ------
    AssumptionError
        Unless λ* > 2, which needs an estimate that is further from Ŵ than about `radius`.

    Examples
    --------
    >>> round(lipschitz_constant([1, 1], [1, 0], radius=0.05), 1)
    17.2
    """
    (angles, width), radius = _free_angles(basis, nominal), positive_number("radius", radius)
    multiplier = worst_case(angles, radius)[1]
    if not 2 < multiplier < math.inf:
        raise AssumptionError(
            f"λ* is {multiplier:.3g}, but must be finite and above 2. That needs a radius (now "
            f"{radius:.3g}) below both the estimate's distance from the nominal subspace and "
            f"{math.sin(math.pi / 12) * math.sqrt(len(angles)):.3g}."
        )
    gap, sines = multiplier - 2, np.sin(2 * angles)
    slope = np.sum(sines**2 / np.hypot(sines, multiplier - np.cos(2 * angles)) ** 3) / (4 * radius)
    return 4 * (1 + 1 / gap) + 4 * math.sqrt(width) / (gap**2 * float(slope))


def pl_constant(
    error: float, *, drift: float, noise_ratio: float, radius: float, extra_dims: int = 0
) -> float:
    """Return the Polyak-Łojasiewicz constant ν = 2 (1 + d − k − (error + μ + 2ρ)²).

    `error` is the chordal distance from the estimate to the truth, one sample earlier.

    Raises
    ------
    AssumptionError
        If `radius` is below `least_radius`, or ν is not positive. With d > k one of these is
        always so.

    Examples
    --------
    >>> round(pl_constant(0.3, drift=0.0, noise_ratio=0.01, radius=0.1), 6)
    1.5
    """
    reach = _size("error", error) + _size("drift", drift)
    reach += 2 * _covering(radius, noise_ratio, extra_dims)
    if reach**2 >= 1 + extra_dims:
        advice = "No radius fits when d > k." if extra_dims else "Start nearer to the truth."
        raise AssumptionError(
            f"error + drift + 2·radius is {reach:.3g}, but must be below √(d − k + 1) = "
            f"{math.sqrt(1 + extra_dims):.3g}. {advice}"
        )
    return 2 * (1 + extra_dims - reach**2)


def contraction(
    pl_constant: float,
    lipschitz_constant: float,
    *,
    iterations: int = 3,
    step_size: float | None = None,
) -> float:
    """Return β = (1 − αν)^K: an update multiplies `cost_gap` by at most this.

    `lipschitz_constant` (L) must hold at all K iterates. The default `step_size` (α) is 1/L.

    Raises
    ------
    AssumptionError
        If α > 1/L, or ν > L.

    Examples
    --------
    >>> contraction(2.0, 4.0, iterations=3)
    0.125
    """
    lower = positive_number("pl_constant", pl_constant)
    upper = positive_number("lipschitz_constant", lipschitz_constant)
    step = 1 / upper if step_size is None else positive_number("step_size", step_size)
    if lower > upper:
        raise AssumptionError(f"pl_constant is {lower:.3g}, but cannot exceed L = {upper:.3g}.")
    if step > 1 / upper:
        raise AssumptionError(
            f"step_size is {step:.3g}, but must be at most 1/L = {1 / upper:.3g}."
        )
    return (1 - step * lower) ** whole_number("iterations", iterations)


def error_bound(
    samples: int,
    *,
    initial_error: float,
    contraction: float,
    drift: float,
    noise_ratio: float,
    radius: float,
    extra_dims: int = 0,
) -> ErrorBound:
    """Bound the chordal distance from GeRoST's estimate to the truth after `samples` updates.

    `contraction` (β), `drift`, `noise_ratio` and `radius` must hold for every one of them.

    Raises
    ------
    AssumptionError
        Unless β < 1, p < 1 and `radius` is at least `least_radius`.

    Examples
    --------
    >>> error_bound(2, initial_error=1, contraction=0.25, drift=0.1, noise_ratio=0, radius=0)
    ErrorBound(transient=0.25, drift=0.1, noise=0.0, radius=0.0, extra_dims=0.0)
    """
    samples, factor = whole_number("samples", samples, least=0), _size("contraction", contraction)
    radius = _covering(radius, noise_ratio, extra_dims)
    if factor >= 1:
        raise AssumptionError(
            f"contraction is {factor:.3g}, but must be below 1: every update has to lower the "
            "cost. A fixed step_size stops doing so near the minimum."
        )
    kept, rest = math.sqrt(factor), math.sqrt(1 - factor)
    gain = (1 + kept) / (1 - factor)
    return ErrorBound(
        transient=kept**samples * _size("initial_error", initial_error),
        drift=gain * kept * _size("drift", drift),
        noise=gain * least_radius(noise_ratio),
        radius=gain * (2 * kept + rest) * radius,
        extra_dims=gain * (1 + rest) * math.sqrt(extra_dims),
    )


def _size(name: str, value: float) -> float:
    return positive_number(name, value, or_zero=True)


def _covering(radius: float, noise_ratio: float, extra_dims: int) -> float:
    """Return the radius if it reaches the truth. The proofs need this, unstated."""
    radius, least = _size("radius", radius), least_radius(noise_ratio, extra_dims=extra_dims)
    if radius < least:
        raise AssumptionError(
            f"radius is {radius:.3g}, but must be at least {least:.3g} to be sure of reaching "
            "the true subspace."
        )
    return radius


def _window(window: ArrayLike) -> Array:
    columns = numbers("window", window)
    if columns.ndim != 2 or not columns.size:
        raise ValueError(f"window has shape {columns.shape}, but must be (n, time) and not empty.")
    if not np.isfinite(columns).all():
        raise ValueError("window holds NaN or infinite values, but must be finite.")
    return columns


def _free_angles(basis: ArrayLike, nominal: ArrayLike) -> tuple[Array, int]:
    """Return the principal angles of the planes in which the worst case can tilt, and d."""
    estimate, centre = orthonormal(basis), orthonormal(nominal, "nominal")
    (size, rank), width = estimate.shape, centre.shape[1]
    if width < rank:
        raise ValueError(f"nominal has {width} column(s), but needs at least the basis's {rank}.")
    return principal_angles(estimate, centre)[::-1][: size - width].copy(), width
