"""Difference equations, the one form in which every candidate forecasts.

A sample is (outputs, inputs), and a window is a flat run of samples, newest first. An equation
has shape (stride, output, window + 1): it gives the outputs of `stride` coming samples from the
window that ends with them, and its last entry is the offset. Only the paper's predictor, which
completes a whole horizon at once, has a stride above 1.
"""

import numpy as np

from ltvid._compile import kernel
from ltvid._types import Array, Integers
from ltvid.trackers.base import HUGE


@kernel
def mark_missing(values: Array) -> bool:
    """Turn infinite and absurdly large values into NaN, and return whether there is any."""
    missing = False
    for index in range(len(values)):
        if not abs(values[index]) < HUGE:
            values[index], missing = np.nan, True
    return missing


@kernel
def put(target: Array, source: Array) -> None:
    """Copy as much of one vector into another as fits. Slice assignment compiles far slower."""
    for index in range(min(len(target), len(source))):
        target[index] = source[index]


@kernel
def add(target: Array, weight: float, source: Array) -> None:
    """Add `weight * source` to `target`."""
    for index in range(len(target)):
        target[index] += weight * source[index]


@kernel
def age(window: Array, size: int) -> None:
    """Move a window back by one sample of `size` values, which leaves the first free."""
    for index in range(len(window) - 1, size - 1, -1):
        window[index] = window[index - size]


@kernel
def simulate(equation: Array, lag: int, recent: Array, inputs: Array, offset: float) -> Array:
    """Return outputs (step, output) for inputs (step, input), with `offset` times the offset."""
    stride, outputs, _ = equation.shape
    steps, size = len(inputs), outputs + inputs.shape[1]
    padded = (steps + stride - 1) // stride * stride
    tape = np.zeros((padded + lag) * size)
    put(tape[padded * size :], recent)
    for step in range(padded):  # The last input is held to fill a stride.
        put(tape[(padded - 1 - step) * size + outputs :], inputs[min(step, steps - 1)])
    result = np.empty((steps, outputs))
    for step in range(steps):
        window = tape[(padded - (step // stride + 1) * stride) * size :]
        for output in range(outputs):
            row = equation[step % stride, output]
            value = offset * row[-1]
            for index in range((lag + stride) * size):
                value += row[index] * window[index]
            value = min(max(value, -HUGE), HUGE)
            result[step, output] = tape[(padded - 1 - step) * size + output] = value
    return result


@kernel
def blend(
    equations: Array, lags: Integers, recent: Array, weights: Array, inputs: Array, offset: float
) -> Array:
    """Return the candidates' forecasts (step, output), averaged by weights (candidate, output)."""
    total = np.zeros((len(inputs), weights.shape[1]))
    for candidate in range(len(lags)):
        share = 0.0
        for weight in weights[candidate]:
            share += weight
        if share > 0.0:
            own = simulate(equations[candidate], lags[candidate], recent[candidate], inputs, offset)
            for step in range(len(inputs)):
                for output in range(weights.shape[1]):
                    total[step, output] += weights[candidate, output] * own[step, output]
    return total


@kernel
def blend_gain(
    equations: Array, lags: Integers, weights: Array, gain: Array, measured: int
) -> None:
    """Fill `gain` (output, step, input, step) with the blend's response to each coming input.

    `measured` is 1 if the first step's outputs are already known, and else 0.
    """
    outputs, steps, inputs, _ = gain.shape
    recent = np.zeros((len(lags), equations.shape[3]))
    pulse = np.zeros((steps - measured, inputs))
    for channel in range(inputs):
        for moment in range(steps):
            if moment > measured and equations.shape[1] == 1:  # The last response, a step later.
                for output in range(outputs):
                    for step in range(1, steps):
                        gain[output, step, channel, moment] = gain[
                            output, step - 1, channel, moment - 1
                        ]
                continue
            for candidate in range(len(lags)):
                recent[candidate, outputs + channel] = moment < measured
            for step in range(len(pulse)):
                pulse[step, channel] = step + measured == moment
            response = blend(equations, lags, recent, weights, pulse, 0.0)
            for step in range(len(pulse)):
                pulse[step, channel] = 0.0
                for output in range(outputs):
                    gain[output, step + measured, channel, moment] = response[step, output]
        for candidate in range(len(lags)):
            recent[candidate, outputs + channel] = 0.0


@kernel
def one_step(equations: Array, weights: Array, size: int) -> Array:
    """Return the weighted mean of the equations for the next sample alone, without offsets."""
    count, stride, outputs, width = equations.shape
    first = (stride - 1) * size
    mean = np.zeros((outputs, width - 1 - first))
    for output in range(outputs):
        total = 0.0
        for candidate in range(count):
            total += weights[candidate, output]
        for candidate in range(count):
            row, share = equations[candidate, 0, output], weights[candidate, output] / total
            add(mean[output], share, row[first:])
            for index in range(first):  # Later inputs are taken as held.
                mean[output, index % size] += share * row[index]
    return mean
