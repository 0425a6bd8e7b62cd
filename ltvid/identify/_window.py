"""The window of recent samples, with estimates in place of what was missing or rejected."""

import math

import numpy as np

from ltvid._compile import kernel
from ltvid._types import Array, Flags, Integers
from ltvid.identify._equations import add, age, put
from ltvid.identify._moments import Moments


class Window:
    """Recent samples, newest first, and the covariance of the estimates among them.

    This is a Kalman filter whose measurements are exact, so it rests while none is lacking. In a
    gap it says how unsure the forecast is, and lets other channels and later samples mend the
    estimates; otherwise a returning sensor would look like a jump.
    """

    def __init__(self, inputs: int, outputs: int, depth: int, lag: int) -> None:
        size = inputs + outputs
        self.lag = lag
        self.values = np.zeros(depth * size)
        self.covariance = np.zeros(((lag + 1) * size,) * 2)
        self.unsure = 0  # Samples until no estimate is left within reach of an equation.
        self.outage = np.zeros(size, dtype=np.int64)  # Samples for which a channel has lacked.
        self.doubt = np.zeros(size, dtype=np.int64)  # Samples until it is fit to learn from.
        self.settled = np.ones(outputs, dtype=bool)  # Neither it nor an input is in doubt.
        self.calm = True  # No channel is in doubt.

    def push(self, estimate: Array, sample: Array, spread: Array | None) -> None:
        """Add a sample, with `estimate` where it is NaN. `spread` comes from `project`."""
        lacking = take(self.values, estimate, sample, self.covariance if spread is None else spread)
        if spread is not None:
            self.unsure = self.lag + 1 if lacking else max(self.unsure - 1, 0)
            self.covariance = spread if self.unsure else np.zeros_like(spread)
        if lacking or not self.calm:
            self.calm = _count_doubt(sample, self.outage, self.doubt, self.settled, self.lag)

    def lose(self, usual: Moments, level: Array, scale: Array) -> None:
        """Know no more of the window than that it is a usual one, perhaps at another level."""
        size, known = len(self.covariance), min(len(self.covariance), len(usual.mean))
        self.values[:] = np.resize(level, len(self.values))
        self.values[: len(usual.mean)] = usual.mean
        self.covariance[:] = np.kron(np.ones((self.lag + 1,) * 2), np.diag(scale**2))
        self.covariance[:known, :known] += 2 * usual.covariance[:known, :known]
        self.covariance += np.diag(np.resize(1e-10 * scale**2, size))
        self.unsure, self.doubt[:], self.calm = self.lag + 1, self.lag + 1, False
        self.settled[:] = False

    def amend(self, outputs: Array, keep: bool = False) -> Array:
        """Return the values as if the last samples had had these outputs (time, output)."""
        samples = np.full((len(outputs), len(self.doubt)), np.nan)
        samples[:, : outputs.shape[1]] = outputs
        values = self.values if keep else self.values.copy()
        correct(values, samples.ravel(), self.covariance if keep else self.covariance.copy())
        return values

    def echo(self, rejected: Array, equation: Array) -> Array:
        """Return what each output's rejected values (output, time) would add to its forecast."""
        return _echo(self.values, rejected, equation, len(self.doubt))


@kernel
def _count_doubt(
    sample: Array, outage: Integers, doubt: Integers, settled: Flags, lag: int
) -> bool:
    """A short gap is filled well enough; a longer one leaves doubt for about as long again."""
    calm = driven = True
    for channel in range(len(sample) - 1, -1, -1):
        outage[channel] = 0 if math.isfinite(sample[channel]) else outage[channel] + 1
        lasting = min(max(outage[channel] - 2, 1), lag) if outage[channel] else 0
        doubt[channel] = max(doubt[channel] - 1, lasting)
        calm &= doubt[channel] == 0
        if channel < len(settled):
            settled[channel] = driven and doubt[channel] == 0
        else:  # An input that stays missing is as good as a constant one.
            driven &= doubt[channel] == 0 or outage[channel] > 50
    return calm


@kernel
def _echo(values: Array, rejected: Array, equation: Array, size: int) -> Array:
    echo = np.zeros(len(rejected))
    for output in range(len(rejected)):
        for back in range(equation.shape[1] // size - 1):
            change = rejected[output, back] - values[back * size + output]
            if math.isfinite(change):
                echo[output] += equation[output, (back + 1) * size + output] * change
    return echo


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
    return correct(values, sample, covariance)


@kernel
def correct(values: Array, sample: Array, covariance: Array) -> bool:
    """Fix the newest values of a window at the finite ones of `sample`; say if any is not."""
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
