"""Exponentially weighted moments of windows, and conditioning on part of a window."""

import math

import numpy as np

from ltvid._compile import kernel
from ltvid._types import Array
from ltvid.identify._equations import add


class Moments:
    """The mean and covariance of about the last `memory` vectors."""

    def __init__(self, size: int, memory: float) -> None:
        self.memory = float(memory)
        self.weight = 0.0
        self.mean = np.zeros(size)
        self.covariance = np.zeros((size, size))

    def push(self, vector: Array) -> None:
        """Take in the head of `vector`."""
        self.weight += 1.0 - self.weight / self.memory
        _push(self.mean, self.covariance, vector, 1.0 / self.weight)


@kernel
def _push(mean: Array, covariance: Array, vector: Array, share: float) -> None:
    size = len(mean)
    change = np.empty(size)
    for index in range(size):
        change[index] = vector[index] - mean[index]
        mean[index] += share * change[index]
    for row in range(size):
        line, weight = covariance[row], share * change[row]
        for column in range(size):
            line[column] = (1.0 - share) * (line[column] + weight * change[column])


@kernel
def factorise(covariance: Array, targets: int, end: int, ridge: Array) -> Array:
    """Return the upper Cholesky factor of entries `targets` to `end`, with the targets' columns.

    Its leading k rows serve a regression of the first `targets` entries on the next k, so one
    factor gives every shorter past. `ridge` holds a value for each channel. An entry that says
    nothing new gets a row of zeros.
    """
    known = end - targets
    factor = np.empty((known, end))
    for row in range(known):
        line, source = factor[row], covariance[targets + row]
        for column in range(known):
            line[column] = source[targets + column]
        for column in range(targets):
            line[known + column] = source[column]
        line[row] += ridge[(targets + row) % len(ridge)]
        least = 1e-15 * line[row] + 1e-200
        for earlier in range(row):
            add(line[row:], -factor[earlier, row], factor[earlier, row:])
        shrink = 1.0 / math.sqrt(line[row]) if line[row] > least else 0.0
        for column in range(row, end):
            line[column] *= shrink
    return factor


@kernel
def unexplained(covariance: Array, factor: Array, known: int, target: int) -> float:
    """Return the variance of entry `target` given the first `known` regressors."""
    variance = covariance[target, target]
    for row in range(known):
        variance -= factor[row, len(factor) + target] ** 2
    return max(float(variance), 0.0)


@kernel
def regress(factor: Array, mean: Array, known: int, target: int, row: Array) -> None:
    """Write into `row` the equation of entry `target` on the first `known` regressors."""
    targets = factor.shape[1] - len(factor)
    weights, offset = row[targets:], mean[target]
    for index in range(known - 1, -1, -1):
        line = factor[index]
        value = line[len(factor) + target]
        for later in range(index + 1, known):
            value -= line[later] * weights[later]
        weights[index] = value / line[index] if line[index] > 0.0 else 0.0
        offset -= weights[index] * mean[targets + index]
    row[-1] = offset
