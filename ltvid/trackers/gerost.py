"""GeRoST: geometrically robust subspace tracking."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ltvid._checks import one_of, positive_number, whole_number
from ltvid._types import Array
from ltvid.trackers._ball import robust_step
from ltvid.trackers._window import leading_subspace
from ltvid.trackers.base import WindowedTracker, completed

Radius = float | Literal["adaptive"] | Callable[["GeRoST", Array], float]


class GeRoST(WindowedTracker):
    """Track a subspace against the worst case in a ball around the window's own subspace.

    Each update takes gradient steps on F(Y) = max d(Y, W)², over all W within a chordal distance
    `radius` of the window's leading singular subspace Ŵ (Bharadwaj et al., "Min-Max Grassmannian
    Optimization for Online Subspace Tracking", Algorithm 1).

    Parameters
    ----------
    basis : array_like, shape (n, k)
        The first estimate, Û₀. It is orthonormalised.
    window : int, optional
        How many vectors are remembered, T. The default is 100, or 4d if that is more.
    nominal_dim : int, optional
        The dimension d of Ŵ, from k (the default) to n − 1. Each extra dimension can absorb one
        outlying direction, but makes the estimate slower to follow drift. Directions that the
        window does not span are left out of Ŵ.
    radius : float, "adaptive" or callable, default 0.2
        The ball's radius ρ. "adaptive" is √2 p / (1 − p), where p is the norm of the new vector
        outside the estimate over its norm inside, at most `noise_cap`. A function is called as
        ``radius(tracker, vector)`` before the vector enters the window.
    noise_cap : float, default 0.15
        The adaptive radius's cap on p, below 1.
    iterations : int, default 3
        Gradient steps for each vector, K.
    step_size : float, optional
        A fixed step α, exactly as printed; the estimate then chatters by about 2αρ around Ŵ.
        The default is 0.02, rising to 1/4 as the window's gap after d singular values gets wide.
        It stops on reaching Ŵ and does not stall far from it, so exact data is fitted exactly
        from any start.
    history : array_like, shape (n, time), optional
        Earlier vectors, which fill the window without moving the basis. The basis stays put
        until the window is full or holds more than d vectors.

    Attributes
    ----------
    radius, multiplier, cost : float
        ρ, λ* and F in the last gradient step; NaN before the first.
    samples : int
        The number of calls to `update`.

    Examples
    --------
    >>> from ltvid import chordal_distance
    >>> rng = np.random.default_rng(0)
    >>> truth = rng.normal(size=(20, 3))
    >>> tracker = GeRoST(np.eye(20, 3), window=30, nominal_dim=5)
    >>> tracker.run(truth @ rng.normal(size=(3, 20)))
    >>> chordal_distance(tracker.basis, truth) < 1e-10
    True
    """

    def __init__(
        self,
        basis: ArrayLike,
        *,
        window: int | None = None,
        nominal_dim: int | None = None,
        radius: Radius = 0.2,
        noise_cap: float = 0.15,
        iterations: int = 3,
        step_size: float | None = None,
        history: ArrayLike | None = None,
    ) -> None:
        super().__init__(basis)
        size, rank = self._basis.shape
        self._nominal_dim = whole_number(
            "nominal_dim",
            rank if nominal_dim is None else nominal_dim,
            least=rank,
            most=max(size - 1, rank),
        )
        if isinstance(radius, str):
            one_of("radius", radius, ["adaptive"])
        elif not callable(radius):
            radius = positive_number("radius", radius, or_zero=True)
        self._radius_rule = radius
        self._noise_cap = positive_number("noise_cap", noise_cap)
        if self._noise_cap >= 1:
            raise ValueError(f"noise_cap is {noise_cap}, but must be below 1.")
        self._iterations = whole_number("iterations", iterations)
        self._step_size = 0.0 if step_size is None else positive_number("step_size", step_size)
        self._open_window(window, self._nominal_dim, history)
        self.radius = self.multiplier = self.cost = math.nan

    @classmethod
    def _compile(cls) -> None:
        super()._compile()
        one = np.ones((1, 1))
        robust_step(one, leading_subspace(one, one, 1)[0], 0.1, 1, 0.1, True)

    def _learn(self, vector: Array) -> None:
        radius = self._next_radius(vector)
        window = self._window
        window.push(vector)
        if window.count > self._nominal_dim or window.count == len(window.rows):
            nominal, blur = leading_subspace(window.rows, window.moment, self._nominal_dim)
            # Hurrying to a blurred Ŵ would only follow its noise and its outliers.
            step_size = self._step_size or 0.002 / min(max(blur, 0.008), 0.1)
            self._basis, self.multiplier, self.cost = robust_step(
                self._basis, nominal, radius, self._iterations, step_size, self._step_size > 0
            )
            self.radius = radius

    def _filled(self, vector: Array) -> Array:
        # Filling from the estimate alone would write its error into the window, where Ŵ's extra
        # dimensions would keep it. The window's own k directions may be wrong too, by an outlier.
        window, bases = self._window, [self._basis]
        if self._basis.shape[1] < self._nominal_dim < window.count:
            bases.append(leading_subspace(window.rows, window.moment, self._basis.shape[1])[0])
        return min((completed(basis, vector) for basis in bases), key=lambda fit: fit[1])[0]

    def _next_radius(self, vector: Array) -> float:
        rule = self._radius_rule
        if isinstance(rule, float):
            return rule
        if callable(rule):
            return positive_number("radius(...)", rule(self, vector.copy()), or_zero=True)
        weights = vector @ self._basis
        residual = vector - self._basis @ weights
        noise, signal = math.sqrt(residual @ residual), math.sqrt(weights @ weights)
        ratio = noise / signal if noise < self._noise_cap * signal else self._noise_cap
        return math.sqrt(2) * ratio / (1 - ratio)
