"""The extended Kalman filter that follows one difference equation and its rates of change.

Its state is the last noise-free outputs, the coefficients of each output on
[past outputs, present and past inputs, 1], and the rate of each coefficient. All is standardised.
"""

import math

import numpy as np

from ltvid._compile import kernel
from ltvid._types import Array
from ltvid.identify._equations import add, age, put

DECAY = 0.99  # Of a rate, in each sample.
HABIT_GAIN = 0.005  # How fast the filter learns in which directions the plant drifts.
NOISE_GAIN = 0.02
SHARE_GAIN = 0.1
# The rows of `noise`, which has a column for each output.
SENSOR, LOG_SHARE, LAST_ERROR = range(3)
# What a sample may change: the outputs alone, all, or all but only as far as it shows.
FOLLOW, LEARN, IDLE = range(3)

Parts = tuple[Array, Array, Array, Array, Array, Array, Array]


@kernel
def drift(state: Array, covariance: Array, count: int) -> None:
    """Move the coefficients by their rates."""
    rates = len(state) - count
    first = rates - count
    for index in range(count):
        state[first + index] += state[rates + index]
        state[rates + index] *= DECAY
        moved, moving = covariance[first + index], covariance[rates + index]
        for column in range(len(state)):
            moved[column] += moving[column]
            moving[column] *= DECAY
    for row in range(len(state)):
        moved, moving = covariance[row, first:], covariance[row, rates:]
        for index in range(count):
            moved[index] += moving[index]
            moving[index] *= DECAY


@kernel
def diffuse(state: Array, covariance: Array, habit: Array, wander: Array) -> None:
    """Let the rates wander, most in the directions of `habit`."""
    count = len(wander)
    rates = len(state) - count
    speed = state[rates:]
    for row in range(count):
        covariance[rates + row, rates + row] += wander[row]
    for row in range(len(habit)):
        line = habit[row]
        for index in range(count):
            line[index] += HABIT_GAIN * (speed[row] * speed[index] - line[index])
        add(covariance[rates + row, rates:], 1.0 - DECAY**2, line)


@kernel
def diffuse_seen(
    state: Array, covariance: Array, habit: Array, wander: Array, drive: Array, outputs: int
) -> None:
    """Keep of that wandering only what this sample shows, so that idle data unlearns nothing."""
    width = len(wander) // outputs
    regressor, direction = np.empty(width), np.empty(width)
    put(regressor, state)
    put(regressor[width - len(drive) :], drive)
    for first in range(0, len(wander), width):
        seen = 1e-200
        for row in range(width):
            direction[row] = wander[first + row] * regressor[row]
            for column in range(width if len(habit) else 0):
                direction[row] += (
                    (1.0 - DECAY**2) * habit[first + row, first + column] * regressor[column]
                )
            seen += direction[row] * regressor[row]
        own = len(state) - len(wander) + first
        for row in range(width):
            add(covariance[own + row, own : own + width], direction[row] / seen, direction)


@kernel
def advance(state: Array, covariance: Array, drive: Array, noise: Array, lag: int) -> None:
    """Replace the oldest noise-free outputs by those that the equation gives next."""
    outputs, size = noise.shape[1], len(state)
    past = lag * outputs
    width = past + len(drive)
    regressor = np.empty(width)
    put(regressor, state[:past])
    put(regressor[past:], drive)
    slopes = np.zeros((outputs, past + width))  # On the past outputs, then on own coefficients.
    spread, fresh = np.zeros((outputs, size)), np.zeros((outputs, outputs + 1))
    for output in range(outputs):
        own = past + output * width
        put(slopes[output, :past], state[own:])
        for index in range(past):
            add(spread[output], slopes[output, index], covariance[index])
        for index in range(width):
            add(spread[output], regressor[index], covariance[own + index])
            fresh[output, outputs] += regressor[index] * state[own + index]
    for output in range(outputs):
        for other in range(output + 1):
            total = 0.0
            for index in range(past):
                total += slopes[other, index] * spread[output, index]
            for index in range(width):
                total += regressor[index] * spread[output, past + other * width + index]
            fresh[output, other] = fresh[other, output] = total
        # The equation is a product of two uncertain factors, which has a mean and a variance of
        # its own. Without them the filter grows too sure of itself under heavy noise.
        own = past + output * width
        for index in range(past):
            fresh[output, outputs] += covariance[own + index, index]
            for other in range(past):
                fresh[output, output] += (
                    covariance[own + index, own + other] * covariance[index, other]
                    + covariance[own + index, other] * covariance[own + other, index]
                )
        fresh[output, output] += noise[SENSOR, output] * math.exp(noise[LOG_SHARE, output])
    age(state[:past], outputs)
    for row in range(past - 1, outputs - 1, -1):
        put(covariance[row], covariance[row - outputs])
    for output in range(outputs):
        state[output] = fresh[output, outputs]
        put(covariance[output], spread[output])
    for row in range(past):
        age(covariance[row, :past], outputs)
    for output in range(outputs):
        put(covariance[output], fresh[output, :outputs])
    for row in range(past):
        for column in range(row + 1, size):
            covariance[column, row] = covariance[row, column]


@kernel
def correct(
    state: Array, covariance: Array, measured: Array, noise: Array, free: int, disturbed: bool
) -> None:
    """Take in the finite outputs. Only the first `free` states may move.

    If all may, the sensor noise follows the errors. In a `disturbed` filter the share of process
    noise also rises while successive errors agree.
    """
    size = len(state)
    gain = np.empty(size)
    for output in range(len(measured)):
        if not math.isfinite(measured[output]):
            continue
        variance = max(covariance[output, output], 0.0) + noise[SENSOR, output]
        deviation = math.sqrt(variance)
        error = (measured[output] - state[output]) / deviation
        if free == size:
            growth = 1.0 + NOISE_GAIN * (min(error**2, 9.0) - 1.0)
            noise[SENSOR, output] = min(max(noise[SENSOR, output] * growth, 1e-14), 1e2)
            bounded = min(max(error, -2.0), 2.0)
            if disturbed:
                share = noise[LOG_SHARE, output] + SHARE_GAIN * bounded * noise[LAST_ERROR, output]
                noise[LOG_SHARE, output] = min(max(share, -9.0), 5.0)
            noise[LAST_ERROR, output] = bounded
        # Huber's weight: an error beyond 2.5 deviations counts as if the noise were larger.
        damping = math.sqrt(min(1.0, 2.5 / (abs(error) + 1e-300)))
        for index in range(size):
            gain[index] = damping * covariance[output, index] / deviation
        add(state[:free], damping * error, gain)
        for row in range(size):
            add(covariance[row, : size if row < free else free], -gain[row], gain)


@kernel
def lose_state(covariance: Array, past: int) -> None:
    """Declare the noise-free outputs unknown."""
    for row in range(past):
        for column in range(len(covariance)):
            covariance[row, column] = covariance[column, row] = 0.0
        covariance[row, row] = 10.0


@kernel
def step(parts: Parts, sample: Array, lag: int, disturbed: bool, mode: int) -> None:
    """Take in one standardised sample, in which NaN marks what is missing.

    `drive` holds the recent inputs and a 1; `unknown` holds the variance of each of them.
    """
    state, covariance, habit, wander, noise, drive, unknown = parts
    learn = mode != FOLLOW
    outputs = noise.shape[1]
    inputs, past = len(sample) - outputs, lag * outputs
    age(drive[:-1], inputs)
    age(unknown, inputs)
    for index in range(inputs):
        if math.isfinite(sample[outputs + index]):
            drive[index], unknown[index] = sample[outputs + index], 0.0
        else:  # Held, and as unsure as its usual spread.
            unknown[index] = 1.0
    if learn:
        drift(state, covariance, len(wander))
        if mode == IDLE:
            diffuse_seen(state, covariance, habit, wander, drive, outputs)
        else:
            diffuse(state, covariance, habit, wander)
    advance(state, covariance, drive, noise, lag)
    for output in range(outputs):
        own = past + output * (past + len(drive)) + past
        for index in range(len(unknown)):
            covariance[output, output] += unknown[index] * state[own + index] ** 2
    correct(state, covariance, sample[:outputs], noise, len(state) if learn else past, disturbed)
