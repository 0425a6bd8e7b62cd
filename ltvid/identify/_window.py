"""The window of recent samples, with estimates in place of what was missing or rejected."""

import math

import numpy as np

from ltvid._compile import kernel
from ltvid._types import Array
from ltvid.identify._equations import add, age, put


class Window:
    """Recent samples, newest first, and the covariance of the estimates among them.

    This is a Kalman filter whose measurements are exact, so it rests while none is lacking. In a
    gap it says how unsure the forecast is, and lets other channels and later samples mend the
    estimates; otherwise a returning sensor would look like a jump.
    """

    def __init__(self, channels: int, depth: int, lag: int) -> None:
        self.values = np.zeros(depth * channels)
        self.covariance = np.zeros(((lag + 1) * channels,) * 2)
        self.unsure = 0  # Samples until no estimate is left within reach of an equation.

    def lose(self, level: Array, variance: Array) -> None:
        """Put `level` at every time, with this variance in each channel."""
        self.values[:] = np.resize(level, len(self.values))
        self.covariance[:] = np.diag(np.resize(variance, len(self.covariance)))
        self.unsure = len(self.covariance) // len(level)

    def push(self, estimate: Array, sample: Array, spread: Array | None) -> None:
        """Add a sample, with `estimate` where it is NaN. `spread` comes from `project`."""
        lacking = take(self.values, estimate, sample, self.covariance if spread is None else spread)
        if spread is not None:
            self.unsure = len(spread) // len(sample) if lacking else self.unsure - 1
            self.covariance = spread if self.unsure > 0 else np.zeros_like(spread)


@kernel
def project(covariance: Array, equation: Array, noise: Array, unknown: Array, cap: Array) -> Array:
    """Return the window's covariance a sample later, before that sample is measured.

    `noise` is the covariance of the equation's error, and `unknown` the variance of each input.
    An unstable equation is held back once an output's variance reaches its `cap`.
    """
    outputs, length = equation.shape
    size = outputs + len(unknown)
    later = np.zeros((length, length))
    for row in range(size, length):
        put(later[row, size:], covariance[row - size])
    for index in range(len(unknown)):
        later[outputs + index, outputs + index] = unknown[index]
    for output in range(outputs):
        for index in range(outputs, length):
            if later[index, index] > 0.0:
                add(later[output], equation[output, index], later[index])
    excess = 1.0
    for output in range(outputs):
        for other in range(output + 1):
            total = noise[output, other]
            for index in range(outputs, length):
                total += equation[other, index] * later[output, index]
            later[output, other] = later[other, output] = total
        for index in range(outputs, length):
            later[index, output] = later[output, index]
        excess = max(excess, later[output, output] / (cap[output] + 1e-200))
    if excess > 1.0:
        for row in range(length):
            add(later[row], 1.0 / excess - 1.0, later[row])
    return later


@kernel
def variances(
    covariance: Array, equation: Array, noise: Array, cap: Array, inputs: int, steps: int
) -> Array:
    """Return the variance (step, output) that the equation itself gives its forecasts."""
    result, known = np.empty((steps, len(equation))), np.zeros(inputs)
    moving = True
    for step in range(steps):
        if moving:
            covariance = project(covariance, equation, noise, known, cap)
        moving = step < 50
        for output in range(len(equation)):
            result[step, output] = covariance[output, output]
            moving = moving or abs(result[step, output] / result[step - 50, output] - 1.0) > 1e-3
    return result


@kernel
def take(values: Array, estimate: Array, sample: Array, covariance: Array) -> bool:
    """Add a sample to a window, correct the estimates in it, and say whether any value lacks."""
    age(values, len(sample))
    put(values, estimate)
    gain, lacking = np.empty(len(covariance)), False
    for channel in range(len(sample)):
        if not math.isfinite(sample[channel]):
            lacking = True
            continue
        variance = covariance[channel, channel]
        if variance > 1e-200:
            put(gain, covariance[channel])
            add(values[: len(gain)], (sample[channel] - values[channel]) / variance, gain)
            for row in range(len(gain)):
                if gain[row] != 0.0:
                    add(covariance[row], -gain[row] / variance, gain)
            for row in range(len(gain)):
                covariance[row, channel] = covariance[channel, row] = 0.0
        values[channel] = sample[channel]
    return lacking
