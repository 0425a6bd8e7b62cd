"""Weighting the candidates by their recent multi-step errors, and measuring the blend's own."""

import math

import numpy as np

from ltvid._compile import kernel
from ltvid._types import Array, Flags, Integers
from ltvid.identify._equations import put, simulate

DISCOUNT = 0.99
POWER = 16.0
LEAST_WEIGHT = 1e-3
NEWCOMER = 1.6  # A fresh candidate's score over the best: just too high to carry weight.
VARIANCE_GAIN = 0.02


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
        self.score = np.zeros((count, outputs))
        self.weights = np.full((count, outputs), 1 / count)
        self.variance = np.zeros((steps, outputs))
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

    def observe(self, sample: Array, settled: Flags, leniency: float, floor: Array) -> None:
        """Score the forecasts that `sample` completes. `settled` outputs have a sure past."""
        slot = self.slot
        _observe(
            *(self.stored_equations[slot], self.lags, self.stored_recent[slot]),
            *(self.stored_weights[slot], self.samples, sample, settled, self.expected),
            *(self.weights, self.active, self.score, self.variance, self.counts, leniency, floor),
        )

    def store(self, settled: Flags) -> None:
        """Renew the weights, and keep the candidates as they are now for scoring."""
        slot = self.slot
        _weigh(self.score, self.active, settled, self.weights, self.stored_weights[slot])
        self.stored_equations[slot] = self.equations
        self.stored_recent[slot] = self.recent
        self.slot = (slot + 1) % len(self.samples)

    def forget_forecasts(self) -> None:
        """Leave the forecasts under way unscored."""
        self.stored_weights[:] = np.nan

    def admit(self, candidate: int) -> None:
        """Let a candidate that has started afresh earn its weight anew."""
        self.active[candidate] = False
        if self.active.any():
            self.score[candidate] = NEWCOMER * self.score[self.active].min(axis=0)
        self.active[candidate] = True
        # Its forecasts under way are credited to it as those of the leader.
        leader = int(self.weights.sum(axis=1).argmax())
        if self.lags[leader] <= self.lags[candidate]:
            self.stored_equations[:, candidate] = self.stored_equations[:, leader]
            self.stored_recent[:, candidate] = self.stored_recent[:, leader]
        else:
            self.forget_forecasts()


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
def _observe(
    equations: Array,
    lags: Integers,
    recent: Array,
    then: Array,
    samples: Array,
    sample: Array,
    settled: Flags,
    expected: Array,
    weights: Array,
    active: Flags,
    score: Array,
    variance: Array,
    counts: Array,
    leniency: float,
    floor: Array,
) -> None:
    (steps, outputs), count = variance.shape, len(lags)
    inputs, driven = np.empty((steps, len(sample) - outputs)), True
    for step in range(steps):
        put(samples[step], samples[step + 1] if step + 1 < steps else sample)
        put(inputs[step], samples[step, outputs:])
        for value in inputs[step]:
            driven &= math.isfinite(value)
    # The first step is scored at once, and the others from the forecast that has now run out.
    loss, mean = np.zeros((count, outputs)), np.zeros((steps, outputs))
    for candidate in range(count):
        own = simulate(equations[candidate], lags[candidate], recent[candidate], inputs, 1.0)
        for output in range(outputs):
            for step in range(steps):
                if step == 0:
                    usable, weight = settled[output], weights[candidate, output]
                    error = expected[candidate, output] - sample[output]
                else:
                    weight = then[candidate, output]
                    usable = driven and math.isfinite(weight)
                    error = own[step, output] - samples[step, output]
                if not (usable and math.isfinite(error)):
                    mean[step, output] = np.nan
                elif active[candidate]:
                    loss[candidate, output] += error**2
                    mean[step, output] += weight * error
    for output in range(outputs):
        least, best = np.inf, np.inf
        for candidate in range(count):
            if active[candidate]:
                least = min(least, loss[candidate, output])
                best = min(best, score[candidate, output])
        scored = False
        for step in range(steps):
            if math.isfinite(mean[step, output]):
                scored = True
                counts[step, output] += 1.0
                old, square = variance[step, output], mean[step, output] ** 2
                if counts[step, output] > 10 and old > 0.0:
                    square = min(square, 25.0 * leniency * old)
                gain = max(VARIANCE_GAIN, 2.0 / (counts[step, output] + 1.0))
                variance[step, output] = max(old + gain * (square - old), floor[output] ** 2)
        if scored:
            # One wild forecast should not bar a candidate for long.
            cap = 30.0 * max(least, best, 1e-12 * floor[output] ** 2) + 1e-200
            for candidate in range(count):
                term = min(loss[candidate, output], cap) + 1e-200
                score[candidate, output] += (1.0 - DISCOUNT) * (term - score[candidate, output])


@kernel
def _weigh(score: Array, active: Flags, settled: Flags, weights: Array, stored: Array) -> None:
    count, outputs = score.shape
    for output in range(outputs):
        best, total = np.inf, 0.0
        for candidate in range(count):
            if active[candidate]:
                best = min(best, score[candidate, output])
        for candidate in range(count):
            weight = ((best + 1e-200) / (score[candidate, output] + 1e-200)) ** POWER
            weights[candidate, output] = (
                weight if active[candidate] and weight > LEAST_WEIGHT else 0.0
            )
            total += weights[candidate, output]
        for candidate in range(count):
            weights[candidate, output] /= total
            stored[candidate, output] = weights[candidate, output] if settled[output] else np.nan
