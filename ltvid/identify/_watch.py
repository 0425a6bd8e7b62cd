"""The size of each signal, and whether the inputs still say anything new."""

import math

import numpy as np

from ltvid._compile import kernel
from ltvid._types import Array
from ltvid.identify._moments import Moments, factorise, unexplained

MEMORY = 10_000
QUIET = 0.01  # The share of their usual news below which inputs count as unexcited.
STARVED = 0.1  # The share below which they no longer tell good candidates from bad.
PREDICTABLE = 1e-7  # The share of an input's variance below which its news is no news.
# The rows of `Levels.table`, which has a column for each channel.
COUNT, MEAN, SCALE, MOVE, LOWEST, HIGHEST = range(6)


class Levels:
    """Each channel's long-run mean, deviation, mean squared move and range."""

    def __init__(self, inputs: int, outputs: int) -> None:
        self.outputs = outputs
        self.table = np.zeros((6, outputs + inputs))
        self.activity = 1.0  # The inputs' last squared move over their usual one, up to 3.
        self.recent_activity = 1.0
        self.surprise = 1.0  # Above 1 after an input has moved further than it usually does.
        self.absurd = 0  # Samples running with an absurd input.

    def inputs(
        self, sample: Array, origin: Array, previous: Array, guarded: bool
    ) -> tuple[Array, Array, Array | None]:
        """Return the sample less `origin`, and again with guesses for the missing inputs.

        With them come the inputs' variances, if any is missing. A `guarded` input that is a
        hundred times out of its range counts as missing, in `sample` too, unless it stays there.
        """
        measured, estimate, unknown, lacking, self.surprise, self.absurd = _inputs(
            self.table, sample, origin, previous, self.outputs, self.surprise, self.absurd, guarded
        )
        return measured, estimate, unknown if lacking else None

    def learn(self, sample: Array, previous: Array) -> None:
        """Take in the finite values of a sample."""
        self.activity = _learn(self.table, sample, previous, self.outputs)
        self.recent_activity += 0.1 * (self.activity - self.recent_activity)

    def bound(self, outputs: Array) -> None:
        """Keep estimates near the range seen, lest an unstable equation feed on itself."""
        lowest, highest = self.table[LOWEST:, : len(outputs)]
        width = 10 * (highest - lowest)
        np.minimum(np.maximum(outputs, lowest - width), highest + width, out=outputs)


@kernel
def _inputs(
    table: Array,
    sample: Array,
    origin: Array,
    previous: Array,
    outputs: int,
    surprise: float,
    absurd: int,
    guarded: bool,
) -> tuple[Array, Array, Array, bool, float, int]:
    measured, estimate = np.empty(len(sample)), np.empty(len(sample))
    unknown, lacking, run = np.zeros(len(sample) - outputs), False, 0
    surprise = max(1.0, 0.85 * surprise)
    for channel in range(len(sample)):
        measured[channel] = estimate[channel] = sample[channel] - origin[channel]
        if channel < outputs:
            continue
        own = table[:, channel]
        if guarded and abs(measured[channel]) > 100.0 * (own[HIGHEST] - own[LOWEST]) > 0.0:
            run = absurd + 1
            if run <= 2:
                sample[channel] = measured[channel] = np.nan
        if math.isfinite(measured[channel]):
            move = (measured[channel] - previous[channel]) ** 2
            surprise = max(surprise, min(move / (9.0 * own[MOVE] + 1e-200), 1e12))
        else:  # It is guessed as a first-order process would be.
            kept = min(max(1.0 - own[MOVE] / (2.0 * own[SCALE] ** 2 + 1e-200), 0.0), 1.0)
            estimate[channel] = own[MEAN] + kept * (previous[channel] - own[MEAN])
            unknown[channel - outputs], lacking = own[SCALE] ** 2 * (1.0 - kept**2), True
    return measured, estimate, unknown, lacking, surprise, run


@kernel
def _learn(table: Array, sample: Array, previous: Array, outputs: int) -> float:
    activity, moving = 0.0, 0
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
        move = (value - previous[channel]) ** 2
        own[MOVE] += share * (move - own[MOVE])
        if channel >= outputs and own[MOVE] > 0.0:
            activity, moving = activity + min(move / own[MOVE], 3.0), moving + 1
    return activity / max(moving, 1) if len(sample) > outputs else 1.0


class Excitation:
    """Measures each input's news: the part of it that recent inputs and outputs do not explain.

    A constant, a sinusoid and pure feedback all bring none.
    """

    def __init__(self, inputs: int, outputs: int, lag: int) -> None:
        size = inputs + lag * (inputs + outputs)
        self.outputs = outputs
        self.moments = Moments(size, max(30, 2 * size))
        self.usual = np.zeros(inputs)
        self.period = min(4 + size**3 // 40**3, 16)
        self.count = 0
        self.idle = False  # Far less news than there used to be.
        self.slept = 0  # Samples for which they have been idle.
        self.excited = True
        self.misfit = np.zeros(outputs)  # Recent errors' mean square, standardised.

    def wants(self, sample: Array, estimate: Array, deviation: Array) -> bool:
        """Whether to learn. Idle data washes out what is known, so it must show a need."""
        return _misfits(self.misfit, sample, estimate, deviation) or not self.idle

    def stir(self, move: Array) -> float:
        """Return the surprise of a move after idle samples, in which the model went untested."""
        covariance, inputs = self.moments.covariance, len(move)
        recent = (
            covariance.diagonal()[:inputs] - covariance.diagonal(inputs + self.outputs)[:inputs]
        )
        surprise = float((move**2 / (18.0 * np.abs(recent) + 1e-6 * self.usual + 1e-200)).max())
        return min(surprise, self.slept, 1e4)

    def push(self, window: Array) -> None:
        """Take in the latest window."""
        self.slept = (self.slept + 1) * self.idle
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
            rich = news > STARVED * usual[channel]
            lively |= rich
            if news > PREDICTABLE * covariance[channel, channel]:
                excited = True
                usual[channel] += rich * gain * (news - usual[channel])
    return known and not lively, excited


@kernel
def _misfits(misfit: Array, sample: Array, estimate: Array, deviation: Array) -> bool:
    worse = False
    for output in range(len(deviation)):
        error = (sample[output] - estimate[output]) / (deviation[output] + 1e-200)
        if math.isfinite(error):
            error = min(max(error, -5.0), 5.0)
            misfit[output] += 0.05 * (error**2 - misfit[output])
        worse |= misfit[output] > 3.0
    return worse
