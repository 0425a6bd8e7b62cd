"""Candidates that condition on the windows' whole covariance, with no cut at an order."""

import numpy as np

from ltvid._compile import kernel
from ltvid._types import Array, Flags, Integers
from ltvid.identify._moments import Moments, factorise, regress, unexplained

PRIOR_PRECISION = 3.0  # Of a standardised coefficient.


class Uncut:
    """One candidate for each of several pasts, all read from one covariance."""

    def __init__(self, channels: int, pasts: tuple[int, ...], memory: int) -> None:
        self.lags = np.array(pasts)
        size = (max(pasts) + 1) * channels
        self.moments = Moments(size, memory)
        self.noise = 1.0  # The share of the outputs' variance that is not explained.
        self.period = min(1 + size**3 // 60**3, 16)  # Large models are solved less often.
        self.count = 0

    def seed(self, windows: Array, scale: Array, equations: Array) -> None:
        """Start afresh from `windows`, one in each row."""
        self.moments = Moments(len(self.moments.mean), self.moments.memory)
        self.noise, self.count = 1.0, 0
        for window in windows:
            self.moments.push(window)
        for _ in range(8 if len(windows) else 0):  # The ridge follows the noise that it leaves.
            self._solve(scale, np.ones(equations.shape[2], dtype=bool), equations)

    def learn(self, window: Array, scale: Array, trusted: Flags, equations: Array) -> None:
        """Take in a window, and renew the equations of the trusted outputs."""
        self.moments.push(window)
        self.count += 1
        if self.count % self.period == 0:
            self._solve(scale, trusted, equations)

    def _solve(self, scale: Array, trusted: Flags, equations: Array) -> None:
        own = self.moments
        self.noise = _solve(
            own.mean, own.covariance, own.weight, self.noise, self.lags, scale, trusted, equations
        )


@kernel
def _solve(
    mean: Array,
    covariance: Array,
    weight: float,
    noise: float,
    lags: Integers,
    scale: Array,
    trusted: Flags,
    equations: Array,
) -> float:
    size, outputs = len(scale), len(trusted)
    ridge = np.empty(size)
    for channel in range(size):
        ridge[channel] = (PRIOR_PRECISION * noise / weight + 1e-14) * scale[channel] ** 2
    factor = factorise(covariance, outputs, len(mean), ridge)
    noise, counted = 0.0, 0
    for output in range(outputs):
        if not trusted[output]:
            continue
        for candidate in range(len(lags)):
            known = (lags[candidate] + 1) * size - outputs
            regress(factor, mean, known, output, equations[candidate, 0, output])
        if scale[output] > 0.0:
            known = min(len(factor), int(weight / 2))  # More regressors would fit the noise too.
            noise += unexplained(covariance, factor, known, output) / scale[output] ** 2
            counted += 1
    return noise / counted if counted else 1.0
