"""Deciding, for each output, whether to believe its sensor."""

import math

import numpy as np

from ltvid._compile import kernel
from ltvid._types import Array, Integers
from ltvid.identify._equations import age

REASONS = ("", "missing", "spike", "burst", "bias", "frozen", "saturated")
TRUSTED, MISSING, SPIKE, BURST, BIAS, FROZEN, SATURATED = range(len(REASONS))
VINDICATED = -1  # The sensor was right, and the plant did something that the model did not expect.

ALARM = 5.0  # Forecast deviations at which a value is rejected, if errors are Gaussian,
RELEASE = 3.0  # and within which a distrusted sensor is believed again.
PATIENCE = 50  # Samples of disagreement after which the plant is taken to have changed.
SETTLED = 25  # Samples for which the model must agree with a repeated value to believe it.

# What is kept for each output: its present episode of distrust,
KIND, LENGTH, JUMP, ENERGY, EVIDENCE, AGREED, SUSPICION, REPEATS, STRAIN = range(9)
# its last sample,
LAST_VALUE, LAST_MOVE, LAST_ERROR, LAST_DEVIATION = range(9, 13)
# and its habits.
MOVES, REPEAT_RATE, QUANTUM, ERRORS, MEAN_SIZE, MEAN_SQUARE = range(13, 19)
# The rows of the `view` that the guard is given, which has a column for each output.
EXPECTED, SURE, UNSURE, ECHO, LOWEST, HIGHEST = range(6)


class Guard:
    """Tests each measurement against its forecast, and follows an episode of distrust through."""

    def __init__(self, outputs: int, depth: int) -> None:
        self.state = np.zeros((outputs, 19))
        self.state[:, LAST_VALUE] = np.nan
        self.state[:, QUANTUM] = np.inf
        self.rejected = np.full((outputs, depth), np.nan)  # In this episode, newest first.
        self.reasons = np.zeros(outputs, dtype=np.int64)
        self.vindicated = np.zeros(outputs, dtype=np.int64)  # For how many samples, if at all.

    def judge(self, measured: Array, view: Array) -> int:
        """Fill `reasons` and `vindicated`. Return 2 if a sensor is vindicated, 1 if one is out.

        `view` holds the forecast; its deviation from a sure past and from the past as it is; what
        the rejected values would add to the forecast; and the range believed so far.
        """
        return _judge(self.state, self.rejected, measured, view, self.reasons, self.vindicated)

    def restart(self) -> None:
        """End every episode."""
        self.state[:, :LAST_VALUE] = 0.0
        self.state[:, LAST_VALUE] = self.rejected[:] = np.nan


@kernel
def _judge(
    state: Array,
    rejected: Array,
    measured: Array,
    view: Array,
    reasons: Integers,
    vindicated: Integers,
) -> int:
    outcome = 0
    for output in range(len(state)):
        own, value, seen = state[output], measured[output], view[:, output]
        if own[LENGTH] == 0.0:
            for index in range(rejected.shape[1]):
                rejected[output, index] = np.nan
        age(rejected[output], 1)
        rejected[output, 0], vindicated[output], reason = value, 0, MISSING
        if math.isfinite(value):
            error = value - seen[EXPECTED]
            extreme = value <= seen[LOWEST] or value >= seen[HIGHEST]
            reason = _stuck(own, value, error, seen[UNSURE], extreme)
            if reason == TRUSTED:
                # One step of a quantised sensor is never news.
                slack = _quantum(own) / ALARM
                reason = _astray(own, error, seen[ECHO], seen[SURE] + slack, seen[UNSURE] + slack)
                own[SUSPICION] = own[SUSPICION] + 1.0 if reason > 0 else 0.9 * own[SUSPICION]
                if reason == VINDICATED or own[SUSPICION] > PATIENCE:
                    vindicated[output], outcome = int(own[LENGTH]), 2
                    reason, own[SUSPICION] = TRUSTED, 0.0
            if reason == TRUSTED:
                own[LENGTH] = 0.0
            own[KIND], own[LAST_ERROR], own[LAST_DEVIATION] = reason, error, seen[UNSURE]
        reasons[output] = reason
        outcome = max(outcome, min(reason, 1))
    return outcome


@kernel
def _quantum(own: Array) -> float:
    """Return the sensor's step, if it repeats often enough to have one."""
    return float(own[QUANTUM]) if own[REPEAT_RATE] > 0.01 and own[QUANTUM] < np.inf else 0.0


@kernel
def _tail(own: Array) -> float:
    """Return 1 if the errors believed so far look Gaussian, and up to 5 as they get spikier."""
    peakedness = own[MEAN_SQUARE] / (own[MEAN_SIZE] ** 2 + 1e-200)  # π/2 for a Gaussian.
    chance = 2.0 / math.sqrt(own[ERRORS] + 1.0)
    return float(min(1.0 + TAIL_SLOPE * max(peakedness - 1.62 - chance, 0.0), 5.0))


TAIL_SLOPE = 6.0


@kernel
def _stuck(own: Array, value: float, error: float, deviation: float, extreme: bool) -> int:
    """Judge a value by whether it repeats, which a quantised or settled sensor does too."""
    move = abs(value - own[LAST_VALUE])
    own[LAST_VALUE] = value
    if move != 0.0:
        if own[KIND] == TRUSTED and move > 0.0:
            own[QUANTUM] = min(own[QUANTUM], move)
            own[MOVES] = min(own[MOVES] + 1.0, 1000.0)
            own[REPEAT_RATE] += ((own[REPEATS] > 0.0) - own[REPEAT_RATE]) / own[MOVES]
        own[REPEATS], own[STRAIN], own[LAST_MOVE] = 0.0, 0.0, move
        return TRUSTED
    own[REPEATS] += 1.0
    if own[KIND] >= FROZEN:
        own[AGREED] = own[AGREED] + 1.0 if abs(error) < 2.0 * deviation else 0.0
        return TRUSTED if own[AGREED] >= SETTLED and abs(error) < deviation else int(own[KIND])
    rate = own[REPEAT_RATE] + 1.0 / (own[MOVES] + 1.0)
    # The evidence, as a log of odds, that the plant moved while the sensor did not.
    excess = max(abs(error) - _quantum(own) / 2, 0.0) / (deviation * _tail(own) + 1e-200)
    own[STRAIN] = max(own[STRAIN] + (excess**2 - 2.0) / 2, 0.0)
    # A sensor that stops dead, and never has before, needs no model to accuse it.
    dead = rate < 0.05 and own[REPEATS] <= 4 and own[LAST_MOVE] > 0.01 * deviation and not extreme
    rarity = -math.log(min(rate, 1.0)) * (own[REPEATS] if dead else 1.0)
    if own[STRAIN] + rarity > 10.0:
        own[AGREED] = own[LENGTH] = 0.0
        return SATURATED if extreme else FROZEN
    return TRUSTED


@kernel
def _astray(own: Array, error: float, echo: float, sure: float, unsure: float) -> int:
    """Judge a value by its error."""
    size, tail = abs(error), _tail(own)
    if own[LENGTH] == 0.0:
        if size > (RELEASE + 1.0 if own[SUSPICION] > 2.0 else ALARM) * tail * unsure:
            own[LENGTH], own[JUMP], own[ENERGY] = 1.0, error, error**2
            own[EVIDENCE] = own[AGREED] = 0.0
            return SPIKE
        ratio = size / (unsure + 1e-200)
        if ratio > 1e-3:
            own[ERRORS] = min(own[ERRORS] + 1.0, 1000.0)
            own[MEAN_SIZE] += (ratio - own[MEAN_SIZE]) / own[ERRORS]
            own[MEAN_SQUARE] += (ratio**2 - own[MEAN_SQUARE]) / own[ERRORS]
        return TRUSTED
    own[LENGTH] += 1.0
    own[ENERGY] += error**2
    step = abs(error - own[LAST_ERROR])
    steady = step < 1.5 * RELEASE * sure + RELEASE * abs(unsure - own[LAST_DEVIATION])
    if size < RELEASE * math.sqrt(tail) * unsure:
        # Noise falls near the forecast now and then, so a burst must do so twice running.
        own[AGREED] += 1.0
        if own[KIND] != BURST or (own[AGREED] > 1.0 and steady):
            return TRUSTED
    else:
        own[AGREED] = 0.0
        if own[KIND] != BURST and steady and abs(error - own[JUMP]) < size / 2 + unsure:
            return BIAS
    # Do the rejected values follow from each other as the plant's would, or are they noise?
    width, spread = sure * tail, math.sqrt(own[ENERGY] / own[LENGTH])
    as_plant = -math.log(2.7 * width) - 2.0 * math.log(1.0 + ((error - echo) / width) ** 2 / 3)
    as_noise = -math.log(2.5 * spread) - (error / spread) ** 2 / 2
    own[EVIDENCE] = max(own[EVIDENCE] + as_plant - as_noise, -6.0)
    return VINDICATED if own[EVIDENCE] > 5.0 / tail**2 else BURST
