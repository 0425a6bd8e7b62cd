"""The size of each signal, and whether the inputs still say anything new."""

import math

import numpy as np

from ltvid._compile import kernel
from ltvid._types import Array
from ltvid.identify._moments import Moments, factorise, unexplained

MEMORY = 10_000
QUIET = 0.01  # The share of their usual news below which inputs count as idle.
PREDICTABLE = 1e-7  # The share of an input's variance below which its news is no news.
# The rows of `Levels.table`, which has a column for each channel.
COUNT, MEAN, SCALE, MOVE, LOWEST, HIGHEST = range(6)


class Levels:
    """Each channel's long-run mean, deviation, mean squared move and range."""

    def __init__(self, channels: int) -> None:
        self.table = np.zeros((6, channels))
        self.surprise = 1.0  # Above 1 after an input has moved further than it usually does.

    def notice(self, sample: Array, previous: Array, outputs: int) -> None:
        """Renew `surprise` from this sample's inputs."""
        self.surprise = _surprise(self.table, sample, previous, outputs, self.surprise)

    def learn(self, sample: Array, previous: Array) -> None:
        """Take in the finite values of a sample."""
        _learn(self.table, sample, previous)

    def guess(self, previous: Array) -> tuple[Array, Array]:
        """Return each channel's next value and its variance, as a first-order process would."""
        mean, variance = self.table[MEAN], self.table[SCALE] ** 2
        kept = np.clip(1 - self.table[MOVE] / (2 * variance + 1e-200), 0, 1)
        return mean + kept * (previous - mean), variance * (1 - kept**2)


@kernel
def _surprise(table: Array, sample: Array, previous: Array, outputs: int, last: float) -> float:
    surprise = max(1.0, 0.85 * last)
    for channel in range(outputs, len(sample)):
        move = (sample[channel] - previous[channel]) ** 2
        if move > 0.0:
            surprise = max(surprise, min(move / (9.0 * table[MOVE, channel] + 1e-200), 1e12))
    return surprise


@kernel
def _learn(table: Array, sample: Array, previous: Array) -> None:
    for channel, value in enumerate(sample):
        if not math.isfinite(value):
            continue
        own = table[:, channel]
        if own[COUNT] == 0.0:
            own[LOWEST] = own[HIGHEST] = value
        own[COUNT] = min(own[COUNT] + 1.0, MEMORY)
        share, change = 1.0 / own[COUNT], value - own[MEAN]
        own[MEAN] += share * change
        # A channel that falls silent keeps a size, so that nothing is divided by dust.
        own[LOWEST], own[HIGHEST] = min(own[LOWEST], value), max(own[HIGHEST], value)
        variance = (1.0 - share) * (own[SCALE] ** 2 + share * change**2)
        own[SCALE] = max(math.sqrt(variance), 1e-4 * (own[HIGHEST] - own[LOWEST]))
        own[MOVE] += share * ((value - previous[channel]) ** 2 - own[MOVE])


class Excitation:
    """Measures each input's news: the part of it that recent inputs and outputs do not explain.

    A constant, a sinusoid and pure feedback all bring none.
    """

    def __init__(self, inputs: int, outputs: int, lag: int) -> None:
        size = inputs + lag * (inputs + outputs)
        self.outputs = outputs
        self.moments = Moments(size, max(30, 2 * size))
        self.usual = np.zeros(inputs)
        self.period = min(2 + size**3 // 40**3, 16)
        self.count = 0
        self.idle = False  # Far less news than there used to be.
        self.excited = True

    def push(self, window: Array) -> None:
        """Take in the latest window."""
        if len(self.usual):
            self.moments.push(window[self.outputs :])
            self.count += 1
            if self.count % self.period == 0 and self.count > len(self.moments.mean) + 5:
                gain = self.period / min(self.count - len(self.moments.mean), 1000)
                self.idle, self.excited = _judge(
                    self.moments.covariance, self.usual, min(gain, 1.0)
                )


@kernel
def _judge(covariance: Array, usual: Array, gain: float) -> tuple[bool, bool]:
    inputs = len(usual)
    ridge = np.empty(len(covariance))
    for index in range(len(ridge)):
        ridge[index] = 1e-12 * covariance[index, index]
    factor = factorise(covariance, inputs, len(covariance), ridge)
    lively, excited, known = False, False, False
    for channel in range(inputs):
        news = unexplained(covariance, factor, len(factor), channel)
        known |= usual[channel] > 0.0
        if news > QUIET * usual[channel]:
            lively = True
            if news > PREDICTABLE * covariance[channel, channel]:
                excited = True
                usual[channel] += gain * (news - usual[channel])
    return known and not lively, excited
