"""Deciding, for each output, whether to believe its sensor."""

import math

import numpy as np

from ltvid._compile import kernel
from ltvid._types import Array, Integers
from ltvid.identify._equations import age

REASONS = ("", "missing", "spike", "burst", "bias", "frozen", "saturated", "suspect")
TRUSTED, MISSING, SPIKE, BURST, BIAS, FROZEN, SATURATED = range(7)
SUSPECT = -1  # Far out and reported, but used, since this plant often does as much.
VINDICATED = -2  # The sensor was right, and the plant did something that the model did not expect.

ALARM = 5.0  # Forecast deviations at which a value is rejected, if errors are Gaussian,
RELEASE = 3.0  # and within which a distrusted sensor is believed again.
PATIENCE = 50  # Samples of disagreement after which the plant is taken to have changed.
SETTLED = 25  # Samples for which the model must agree with a repeated value to believe it.

# What is kept for each output: its present episode of distrust,
KIND, LENGTH, JUMP, ENERGY, EVIDENCE, SPAN, AGREED, SUSPICION = range(8)
REPEATS, STRAIN, HOPEFUL, THAWED = range(8, 12)
# its last sample, and any bias that it was believed with,
LAST_VALUE, LAST_MOVE, LAST_ERROR, LAST_STEP, LAST_DEVIATION, OWED = range(12, 18)
# and its habits.
MOVES, REPEAT_RATE, QUANTUM, STUCK_AT, STUCK_BEFORE, ERRORS, MEAN_SIZE, MEAN_SQUARE = range(18, 26)
# The rows of the `view` that the guard is given, which has a column for each output.
EXPECTED, SURE, UNSURE, ECHO, LOWEST, HIGHEST = range(6)


class Guard:
    """Tests each measurement against its forecast, and follows an episode of distrust through."""

    def __init__(self, outputs: int, depth: int) -> None:
        self.state = np.zeros((outputs, MEAN_SQUARE + 1))
        self.state[:, [LAST_VALUE, STUCK_AT, STUCK_BEFORE]] = np.nan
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

    def hopes(self) -> Array | None:
        """Return the last two values (time, output) if they may prove to be the end of a burst."""
        hopeful = (self.reasons == BURST) & (self.state[:, HOPEFUL] > 0)
        if not hopeful.any():
            return None
        usable = [hopeful, hopeful & (self.state[:, AGREED] > 0)]
        return np.where(usable, self.rejected[:, :2].T, np.nan).copy()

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
        own[HOPEFUL] = 0.0
        if math.isfinite(value):
            error = value - seen[EXPECTED]
            extreme = value <= seen[LOWEST] or value >= seen[HIGHEST]
            reason = _stuck(own, value, error, seen[UNSURE], extreme)
            if reason == TRUSTED:
                reason = _astray(own, seen, error, value - rejected[output, 1])
            if reason == VINDICATED:
                vindicated[output], outcome, reason = int(own[SPAN]), 2, TRUSTED
            if reason == TRUSTED:
                undone = abs(error - own[LAST_ERROR] + own[JUMP]) < abs(own[JUMP]) / 2
                if own[KIND] == BIAS and not undone:
                    own[OWED] = own[JUMP]
                own[LENGTH] = 0.0
            own[LAST_STEP] = error - own[LAST_ERROR]
            own[KIND], own[LAST_ERROR], own[LAST_DEVIATION] = reason, error, seen[UNSURE]
            far = abs(error) > max(1.1 * ALARM * seen[UNSURE], 1.5 * _quantum(own))
            if reason == TRUSTED and far and not vindicated[output] and own[SUSPICION] < 0.5:
                reason = SUSPECT
        reasons[output] = reason
        outcome = max(outcome, min(reason, 1))
    return outcome


@kernel
def _quantum(own: Array) -> float:
    """Return the sensor's step, if it repeats often enough to have one."""
    return float(own[QUANTUM]) if own[REPEAT_RATE] > 0.01 and own[QUANTUM] < np.inf else 0.0


@kernel
def _tail(own: Array) -> float:
    """Return 1 if the errors believed so far look Gaussian, and up to 4 as they get spikier."""
    peakedness = own[MEAN_SQUARE] / (own[MEAN_SIZE] ** 2 + 1e-200)  # π/2 for a Gaussian.
    chance = 2.0 / math.sqrt(own[ERRORS] + 1.0)
    return float(min(1.0 + 6.0 * max(peakedness - 1.62 - chance, 0.0), 4.0))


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
        if own[LENGTH] == 0.0:
            own[THAWED] = own[REPEATS] >= 10
        own[REPEATS], own[STRAIN], own[LAST_MOVE] = 0.0, 0.0, move
        return TRUSTED
    own[REPEATS] += 1.0
    if own[KIND] >= FROZEN:
        resting = abs(error) < 2.0 * deviation and abs(error - own[LAST_ERROR]) < 0.1 * deviation
        own[AGREED] = own[AGREED] + 1.0 if resting else 0.0
        return TRUSTED if own[AGREED] >= SETTLED else int(own[KIND])
    rate = own[REPEAT_RATE] + 1.0 / (own[MOVES] + 1.0)
    if rate > 0.05 and own[LENGTH] > 0.0:
        return TRUSTED
    # The evidence, as a log of odds, that the plant moved while the sensor did not.
    excess = max(abs(error) - _quantum(own) / 2, 0.0) / (deviation * _tail(own) + 1e-200)
    own[STRAIN] = max(own[STRAIN] + (excess**2 - 2.0) / 2, 0.0)
    # A sensor that stops dead, and hardly ever has before, needs no model to accuse it.
    dead = rate < 0.05 and own[REPEATS] <= 4 and own[LAST_MOVE] > 0.01 * deviation and not extreme
    rarity = -math.log(min(rate, 1.0)) * (own[REPEATS] if dead else 1.0)
    if own[STRAIN] + rarity > 10.0:
        again = value == own[STUCK_AT] or value == own[STUCK_BEFORE]  # As at either of two rails.
        if value != own[STUCK_AT]:
            own[STUCK_AT], own[STUCK_BEFORE] = value, own[STUCK_AT]
        own[AGREED] = own[LENGTH] = 0.0
        return SATURATED if extreme or again else FROZEN
    return TRUSTED


@kernel
def _astray(own: Array, seen: Array, error: float, move: float) -> int:
    """Judge a value by its error, and by the sensor's `move` within an episode."""
    slack = _quantum(own) / ALARM  # One step of a quantised sensor is never news.
    if own[LENGTH] == 0.0:
        reason = _onset(own, error, seen[UNSURE] + slack)
    else:
        reason = _episode(own, error, seen[ECHO], seen[SURE] + slack, seen[UNSURE] + slack)
    # The forecast may have run away during a bias, so ask the sensor whether it has jumped back.
    if reason == BIAS and own[LENGTH] > 10 and abs(move + own[JUMP]) < abs(own[JUMP]) / 4:
        reason = TRUSTED
        own[KIND] = TRUSTED
    own[SUSPICION] = own[SUSPICION] + 1.0 if reason > 0 else 0.9 * own[SUSPICION]
    # Noise that dwarfs all that the output ever did is no plant, however long it lasts.
    width = seen[HIGHEST] - seen[LOWEST]
    if reason == BURST and own[EVIDENCE] < 0.0 and abs(error) > 30.0 * width > 0.0:
        own[SUSPICION] = min(own[SUSPICION], PATIENCE / 2)
    if reason == VINDICATED or own[SUSPICION] > PATIENCE:
        own[SUSPICION] = 0.0
        return VINDICATED
    return reason


@kernel
def _onset(own: Array, error: float, deviation: float) -> int:
    """Judge the value of a sensor that has been trusted until now."""
    ratio = abs(error) / (deviation + 1e-200)
    alarm = (RELEASE + 1.0 if own[SUSPICION] > 2.0 else ALARM) * _tail(own)
    # If the last value was far out and believed, this error may be no more than its echo.
    last = abs(own[LAST_ERROR]) / (own[LAST_DEVIATION] + 1e-200) if own[KIND] == TRUSTED else 0.0
    own[OWED] *= 0.998
    if ratio > max(alarm, 4.0 * last if last > ALARM else 0.0):
        own[LENGTH], own[SPAN], own[JUMP], own[ENERGY] = 1.0, 1.0, error, error**2
        own[EVIDENCE] = own[AGREED] = 0.0
        if abs(error + own[OWED]) < 0.4 * abs(error):
            own[OWED] = 0.0
            return VINDICATED
        return BURST if own[SUSPICION] > 5.0 else SPIKE
    if ratio > 1e-3:
        own[ERRORS] = min(own[ERRORS] + 1.0, 1000.0)
        own[MEAN_SIZE] += (ratio - own[MEAN_SIZE]) / own[ERRORS]
        own[MEAN_SQUARE] += (ratio**2 - own[MEAN_SQUARE]) / own[ERRORS]
    return TRUSTED


@kernel
def _episode(own: Array, error: float, echo: float, sure: float, unsure: float) -> int:
    """Judge the value of a sensor that is distrusted."""
    size, tail, jump, step = abs(error), _tail(own), own[JUMP], error - own[LAST_ERROR]
    own[LENGTH] += 1.0
    own[SPAN] += 1.0
    own[ENERGY] += error**2
    spread = math.sqrt(own[ENERGY] / own[LENGTH])
    as_noise = _normal(error, spread)
    band = RELEASE * math.sqrt(tail) * unsure
    steady = abs(step) < 1.5 * RELEASE * sure + RELEASE * abs(unsure - own[LAST_DEVIATION])
    # The forecast's own error may come to cancel a large bias, which does not fade of itself.
    stubborn = abs(jump) * (own[LENGTH] > 5 and abs(jump) > 12.0 * sure and tail < 1.5)
    if own[KIND] == BURST:
        # Noise falls near the forecast now and then, but hardly stays there.
        width = 1.4 * sure + 0.15 * min(size, unsure)
        odds = math.log((_normal(step, width) + 1e-200) / (as_noise + 1e-200))
        if own[AGREED] == 0.0:  # A run must also begin where the forecast allows.
            odds += min(1.0 - (size / band) ** 2 * 3.0, 0.0)
        own[AGREED] = max(own[AGREED] + odds, 0.0)
        own[HOPEFUL] = size < (2.0 if steady else 0.8) * band or own[AGREED] > 0.0
        if own[AGREED] > 7.0 or (own[EVIDENCE] > 7.0 and size < band):
            return TRUSTED
    elif steady and abs(error - jump) < min(size + stubborn, abs(jump) / 2 + band):
        # A jump after a long rest may be the end of a freeze that went unnoticed.
        return VINDICATED if own[THAWED] else BIAS
    elif size < band or (own[LENGTH] > 3 and abs(step + jump) < abs(jump) / 3):
        return TRUSTED  # It is back at the forecast, or its jump has been undone.
    # Do the rejected values follow from each other, by the model or just smoothly, or are they
    # noise? The odds are summed since they last fell too low to matter.
    as_model = _student(error - echo, sure * tail)
    as_smooth = _student(step - own[LAST_STEP], 2.0 * sure + 0.12 * spread)
    own[EVIDENCE] += math.log((as_model + as_smooth + 1e-200) / (2 * as_noise + 1e-200))
    if own[EVIDENCE] < -4.0 and own[SUSPICION] < PATIENCE - 5:
        own[EVIDENCE], own[SPAN] = -4.0, 1.0
    return (
        VINDICATED
        if own[EVIDENCE] > 8.0 / tail**2 and (own[AGREED] == 0.0 or size > band)
        else BURST
    )


@kernel
def _normal(value: float, deviation: float) -> float:
    return math.exp(-((value / deviation) ** 2) / 2) / (2.5 * deviation)


@kernel
def _student(value: float, width: float) -> float:
    """Return the density of Student's t with three degrees of freedom."""
    return 1.0 / (2.72 * width * (1.0 + (value / width) ** 2 / 3) ** 2)
