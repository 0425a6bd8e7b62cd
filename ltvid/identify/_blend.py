"""Weighting the candidates by their recent multi-step errors, and measuring the blend's own."""

import math

import numpy as np

from ltvid._compile import kernel
from ltvid._types import Array, Flags, Integers
from ltvid.identify._equations import blend, put, simulate
from ltvid.identify._watch import SCALE, Levels

# Errors are scored over a short span and a long one; each has a gain and a power in the weight.
GAINS, POWERS = (0.01, 0.002), (8.0, 8.0)
LEAST_WEIGHT = 1e-3
# A fresh candidate carries no weight until it has been scored over this many usual input moves.
# One that has seen only a constant input may forecast well, and be wild at the next step.
PROBATION = 25.0
CAP = 100.0  # On a squared error, over the best candidate's.
LAGGING = 1.1  # A score this far above the best calls for a fresh seed.
VARIANCE_GAIN = 0.02
RESOLUTION = 1e-9  # Errors below this share of an output's deviation count as none.


class Blend:
    """The candidates' equations and windows, with their scores and weights for each output.

    A forecast can be scored only once its inputs are known. So the candidates are stored at each
    sample, and run `steps` samples later over what has happened since.
    """

    def __init__(self, lags: Integers, inputs: int, outputs: int, stride: int, steps: int) -> None:
        count, size = len(lags), inputs + outputs
        self.lags = lags
        self.equations = np.zeros((count, stride, outputs, (lags.max() + stride) * size + 1))
        self.recent = np.zeros((count, lags.max() * size))
        self.active = np.ones(count, dtype=bool)
        self.probation = np.zeros(count)
        self.score = np.zeros((count, outputs, len(GAINS)))
        self.weights = np.full((count, outputs), 1 / count)
        self.variance = np.zeros((steps, outputs))
        self.spread = np.zeros((steps, outputs))  # The same, but never falling with the step.
        self.counts = np.zeros((steps, outputs))  # Of the errors behind each variance.
        self.expected = np.zeros((count, outputs))
        self.stored_equations = np.zeros((steps, *self.equations.shape))
        self.stored_recent = np.zeros((steps, *self.recent.shape))
        self.stored_weights = np.full((steps, count, outputs), np.nan)  # NaN: not to be scored.
        self.samples = np.full((steps, size), np.nan)  # Oldest first.
        self.slot = 0

    def expect(self, inputs: Array) -> Array:
        """Return the forecast of the present outputs, and keep each candidate's."""
        return _expect(self.equations, self.lags, self.recent, self.weights, inputs, self.expected)

    def forecast(self, inputs: Array, recent: Array | None = None) -> Array:
        """Return the outputs (step, output) for inputs (step, input)."""
        recent = self.recent if recent is None else recent
        return blend(self.equations, self.lags, recent, self.weights, inputs, 1.0)

    def observe(self, sample: Array, settled: Flags, levels: Levels) -> None:
        """Score the forecasts that `sample` completes. `settled` outputs have a sure past."""
        then = self.stored_equations[self.slot], self.stored_recent[self.slot]
        past = *then, self.stored_weights[self.slot]
        loss, errors = _errors(
            past, self.lags, self.samples, sample, settled, self.expected, self.weights
        )
        records = self.score, self.variance, self.spread, self.counts
        signals = levels.surprise, levels.activity, levels.table[SCALE]
        _score(loss, errors, self.active, self.probation, records, *signals)

    def store(self, settled: Flags, count: int) -> Array:
        """Weigh the first `count` candidates, keep all to score, and return the newest outputs."""
        slot = self.slot
        self.stored_equations[slot], self.stored_recent[slot] = self.equations, self.recent
        self.slot = (slot + 1) % len(self.samples)
        merits = self.score, self.active, self.probation, count
        return _store(*merits, self.weights, self.stored_weights[slot], settled, self.recent)

    def shares(self, count: int) -> Array:
        """Return the weights that the first `count` candidates would have on their own."""
        return _weights(self.score, self.active, self.probation, count)[:count]

    def leader(self) -> int:
        """Return the candidate whose weights have the largest product over the outputs."""
        cost = np.log(self.score + 1e-200).sum(axis=1) @ POWERS
        return int(np.where(self.active & (self.probation == 0), cost, np.inf).argmin())

    def trails(self, candidate: int, count: int) -> bool:
        """Whether a candidate has lately done worse than the first `count`, or than any by far."""
        score = self.score[:, :, 0] + 1e-200
        best = LAGGING * score[self.active & (self.probation == 0)].min(axis=0)
        return bool(
            np.log(score[candidate] / np.minimum(score[:count].min(axis=0), best)).sum() > 0
        )

    def forget_forecasts(self) -> None:
        """Leave the forecasts under way unscored."""
        self.stored_weights[:] = np.nan

    def admit(self, candidate: int) -> None:
        """Let a candidate that has started afresh earn its weight anew."""
        self.probation[candidate] = PROBATION
        best = self.score[self.leader()]
        # Over the long span it still answers for half of its record.
        self.score[candidate] = best * (self.score[candidate] / (best + 1e-200)) ** [0.0, 0.5]
        self.stored_recent[:, candidate] = np.nan  # Its forecasts under way are not its own.


@kernel
def _expect(
    equations: Array, lags: Integers, recent: Array, weights: Array, inputs: Array, expected: Array
) -> Array:
    total, present = np.zeros(weights.shape[1]), inputs.reshape(1, len(inputs))
    for candidate in range(len(lags)):
        own = simulate(equations[candidate], lags[candidate], recent[candidate], present, 1.0)[0]
        put(expected[candidate], own)
        for output in range(len(total)):
            total[output] += weights[candidate, output] * own[output]
    return total


@kernel
def _errors(
    stored: tuple[Array, Array, Array],
    lags: Integers,
    samples: Array,
    sample: Array,
    settled: Flags,
    expected: Array,
    weights: Array,
) -> tuple[Array, Array]:
    """Return each candidate's squared error, and the blend's error (step, output); NaN if none.

    The first step is scored at once, and the others from the forecast that has now run out.
    """
    equations, recent, then = stored
    steps, (count, outputs) = len(samples), weights.shape
    inputs, driven = np.empty((steps, len(sample) - outputs)), True
    for step in range(steps):
        put(samples[step], samples[step + 1] if step + 1 < steps else sample)
        put(inputs[step], samples[step, outputs:])
        for value in inputs[step]:
            driven = driven and math.isfinite(value)
    loss, errors = np.zeros((count, outputs)), np.zeros((steps, outputs))
    for candidate in range(count):
        own = simulate(equations[candidate], lags[candidate], recent[candidate], inputs, 1.0)
        for output in range(outputs):
            for step in range(steps):
                usable, weight = settled[output], weights[candidate, output]
                forecast, target = expected[candidate, output], sample[output]
                if step > 0:
                    weight = then[candidate, output]
                    forecast, target = own[step, output], samples[step, output]
                    usable = driven and math.isfinite(weight)
                if not (usable and math.isfinite(target)):
                    errors[step, output] = np.nan
                elif step > 0 and math.isnan(recent[candidate, 0]):
                    loss[candidate, output] = np.nan
                    errors[step, output] += np.nan if weight > 0.0 else 0.0
                else:
                    loss[candidate, output] += (forecast - target) ** 2
                    errors[step, output] += weight * (forecast - target)
    return loss, errors


@kernel
def _score(
    loss: Array,
    errors: Array,
    active: Flags,
    probation: Array,
    records: tuple[Array, Array, Array, Array],
    leniency: float,
    activity: float,
    scale: Array,
) -> None:
    score, variance, spread, counts = records
    steps, outputs = variance.shape
    anything = False
    for output in range(outputs):
        floor, scored = (RESOLUTION * scale[output]) ** 2, False
        for step in range(steps):
            if math.isfinite(errors[step, output]):
                scored = anything = True
                counts[step, output] += 1.0
                old, square = variance[step, output], errors[step, output] ** 2
                if counts[step, output] > 10 and old > 0.0:
                    square = min(square, 25.0 * leniency * old)
                gain = max(VARIANCE_GAIN, 2.0 / (counts[step, output] + 1.0))
                variance[step, output] = max(old + gain * (square - old), floor)
            spread[step, output] = max(
                variance[step, output], spread[step - 1, output] * (step > 0)
            )
        if not scored:
            continue
        least, best = np.inf, np.inf
        for candidate in range(len(loss)):
            if active[candidate] and loss[candidate, output] < least:
                least = loss[candidate, output]
            if active[candidate]:
                best = min(best, score[candidate, output, 0])
        cap = CAP * max(least, best, floor)  # One wild forecast must not bar a candidate for ever.
        # A shock that all miss alike would level the scores for thousands of samples.
        shrink = 1.0
        if counts[0, output] > 10 and least > 10.0 * best > 0.0:
            shrink = 10.0 * best / least
        for candidate in range(len(loss)):
            if not math.isnan(loss[candidate, output]):
                own = score[candidate, output]
                term = shrink * min(loss[candidate, output], cap) + 1e-200
                own[0] += GAINS[0] * (term - own[0])
                own[1] += GAINS[1] * (term - own[1])
    for candidate in range(len(loss)):
        probation[candidate] = max(probation[candidate] - anything * activity, 0.0)


@kernel
def _weights(score: Array, active: Flags, probation: Array, eligible: int) -> Array:
    count, outputs, _ = score.shape
    weights = np.empty((count, outputs))
    for output in range(outputs):
        best, total = -np.inf, 0.0
        for candidate in range(count):
            own, merit = score[candidate, output], -np.inf
            if candidate < eligible and active[candidate] and probation[candidate] == 0:
                merit = -POWERS[0] * math.log(own[0] + 1e-200) - POWERS[1] * math.log(
                    own[1] + 1e-200
                )
            weights[candidate, output], best = merit, max(best, merit)
        for candidate in range(count):
            weight = max(math.exp(weights[candidate, output] - best) - LEAST_WEIGHT, 0.0)
            weights[candidate, output] = weight
            total += weight
        for candidate in range(count):
            weights[candidate, output] /= total
    return weights


@kernel
def _store(
    score: Array,
    active: Flags,
    probation: Array,
    eligible: int,
    weights: Array,
    stored: Array,
    settled: Flags,
    recent: Array,
) -> Array:
    fresh, newest = _weights(score, active, probation, eligible), np.zeros(len(settled))
    for candidate in range(len(score)):
        for output in range(len(settled)):
            weights[candidate, output] = fresh[candidate, output]
            stored[candidate, output] = fresh[candidate, output] if settled[output] else np.nan
            newest[output] += fresh[candidate, output] * recent[candidate, output]
    return newest
