"""Deciding, for each output, whether to believe its sensor."""

import math

import numpy as np

from ltvid._compile import kernel
from ltvid._types import Array, Integers

REASONS = ("", "missing", "spike", "burst", "bias", "frozen", "saturated")
TRUSTED, MISSING, SPIKE, BURST, BIAS, FROZEN, SATURATED = range(len(REASONS))

ALARM = 5.0  # Forecast deviations at which a value is rejected,
RELEASE = 3.0  # and within which a distrusted sensor is believed again.
PATIENCE = 50  # Samples of disagreement after which the plant is taken to have changed.
SETTLED = 25  # Samples for which the model must agree with a repeated value to believe it.

# What is kept for each output. First its present episode of distrust:
LENGTH, JUMP, LAST_ERROR, ENERGY, ROUGHNESS, AGREED = range(6)
# then what lasts longer.
KIND, SUSPICION, LAST_VALUE, REPEATS, REPEAT_RATE, SEEN, QUANTUM, LAST_MOVE, TAIL = range(6, 15)


class Guard:
    """Tests each measurement against its forecast, and follows an episode of distrust through."""

    def __init__(self, outputs: int) -> None:
        self.state = np.zeros((outputs, 15))
        self.state[:, LAST_VALUE] = np.nan
        self.state[:, QUANTUM] = np.inf
        self.reasons = np.zeros(outputs, dtype=np.int64)

    def judge(self, measured: Array, expected: Array, spread: Array, limits: Array) -> int:
        """Fill `reasons`, and return for how many samples the plant has been different, if it is.

        `spread` holds the forecast's deviation from a sure past, and from the past as it is.
        `limits` holds the lowest and highest values believed so far.
        """
        return _judge(self.state, measured, expected, spread, limits, self.reasons)

    def restart(self) -> None:
        """End every episode."""
        self.state[:, : SUSPICION + 1] = self.state[:, REPEATS] = 0.0
        self.state[:, LAST_VALUE] = np.nan


@kernel
def _judge(
    state: Array, measured: Array, expected: Array, spread: Array, limits: Array, reasons: Integers
) -> int:
    changed = 0
    for output in range(len(state)):
        own, value = state[output], measured[output]
        if not math.isfinite(value):
            reasons[output] = MISSING
            continue
        error, sure, unsure = value - expected[output], spread[0, output], spread[1, output]
        extreme = value <= limits[0, output] or value >= limits[1, output]
        reason = _stuck(own, value, error, unsure, extreme)
        if reason == TRUSTED:
            # One step of a quantised sensor is never news.
            quantum = own[QUANTUM] if own[REPEAT_RATE] > 0.02 and own[QUANTUM] < np.inf else 0.0
            reason = _astray(own, error, sure + quantum / ALARM, unsure + quantum / ALARM)
            own[SUSPICION] = own[SUSPICION] + 1.0 if reason != TRUSTED else 0.9 * own[SUSPICION]
            if own[SUSPICION] > PATIENCE or reason < 0:
                changed = max(changed, int(own[LENGTH]))
                reason, own[SUSPICION] = TRUSTED, 0.0
        if reason == TRUSTED:
            own[LENGTH] = 0.0
        own[KIND], own[LAST_ERROR], reasons[output] = reason, error, reason
    return changed


@kernel
def _stuck(own: Array, value: float, error: float, deviation: float, extreme: bool) -> int:
    """Judge a value by whether it repeats, which a quantised or settled sensor does too."""
    move = abs(value - own[LAST_VALUE])
    own[LAST_VALUE] = value
    stuck = own[KIND] >= FROZEN
    if move != 0.0:
        if own[KIND] == TRUSTED and move > 0.0:
            own[QUANTUM] = min(own[QUANTUM], move)
            own[SEEN] = min(own[SEEN] + 1.0, 1000.0)
            own[REPEAT_RATE] += ((own[REPEATS] > 0.0) - own[REPEAT_RATE]) / own[SEEN]
        own[REPEATS], own[LAST_MOVE] = 0.0, move
        return TRUSTED
    own[REPEATS] += 1.0
    if stuck:
        own[AGREED] = own[AGREED] + 1.0 if abs(error) < 2.0 * deviation else 0.0
        return TRUSTED if own[AGREED] >= SETTLED and abs(error) < deviation else int(own[KIND])
    rate = own[REPEAT_RATE] + 1.0 / (own[SEEN] + 1.0)
    unlikely = rate ** own[REPEATS] < 1e-4 and rate < 0.03 and own[REPEATS] <= 3
    quantum = own[QUANTUM] if rate > 0.02 and own[QUANTUM] < np.inf else 0.0
    wrong = abs(error) > (RELEASE if rate < 0.03 else ALARM) * deviation + quantum
    if wrong or (unlikely and not extreme and own[LAST_MOVE] > 0.01 * deviation):
        own[AGREED] = own[LENGTH] = 0.0
        return SATURATED if extreme else FROZEN
    return TRUSTED


@kernel
def _astray(own: Array, error: float, sure: float, unsure: float) -> int:
    """Judge a value by its error. Return −1 if an episode turns out to be the plant's doing."""
    size = abs(error)
    if own[LENGTH] == 0.0:
        alarm = RELEASE + 1.0 if own[SUSPICION] > 2.0 else ALARM
        if not size > alarm * unsure:
            return TRUSTED
        own[LENGTH], own[JUMP], own[AGREED] = 1.0, error, 0.0
        own[ENERGY], own[ROUGHNESS] = error**2, (error - own[LAST_ERROR]) ** 2
        return SPIKE
    own[LENGTH] += 1.0
    step = error - own[LAST_ERROR]
    own[ENERGY] += error**2
    own[ROUGHNESS] += step**2
    if size < RELEASE * unsure:
        # Noise falls near the forecast now and then, so a burst must do so twice running.
        own[AGREED] += 1.0
        if own[KIND] != BURST or (own[AGREED] > 1.0 and abs(step) < 1.5 * RELEASE * sure):
            return TRUSTED
        return BURST
    own[AGREED] = 0.0
    if own[KIND] != BURST and abs(error - own[JUMP]) < 0.3 * abs(own[JUMP]) + RELEASE * unsure:
        return BIAS
    # A fault comes at once. An error that builds up smoothly is the plant leaving the model.
    if own[LENGTH] >= 4 and own[ROUGHNESS] < 0.25 * own[ENERGY]:
        return -1
    return BURST
