"""GeRoST and GREAT against the algorithms as printed."""

import numpy as np
import pytest

from ltvid import GREAT, GeRoST
from tests.trackers import printed

SIZES = [  # n, k, d, T
    (20, 13, 16, 100),  # k + d > n
    (20, 13, 13, 100),
    (20, 4, 6, 50),  # k + d < n
    (20, 4, 4, 20),
    (40, 5, 7, 12),  # n > T
    (24, 14, 15, 18),
    (6, 1, 2, 9),
]


def problem(size, rank, length, seed):
    rng = np.random.default_rng(seed)
    truth = np.linalg.qr(rng.normal(size=(size, rank)))[0]
    columns = truth @ rng.normal(size=(rank, 2 * length + 3))
    columns += 0.1 * rng.normal(size=columns.shape)
    return np.linalg.qr(truth + 0.3 * rng.normal(size=truth.shape) / size**0.5)[0], columns


def gap(first, second):
    return np.abs(first @ first.T - second @ second.T).max()


@pytest.mark.parametrize(("size", "rank", "width", "length"), SIZES)
@pytest.mark.parametrize(("radius", "above_two"), [(0.03, True), (0.6, False), (0.9, False)])
def test_one_gerost_step(size, rank, width, length, radius, above_two):
    start, columns = problem(size, rank, length, seed=size + width)
    tracker = GeRoST(
        start,
        window=length,
        nominal_dim=width,
        radius=radius,
        step_size=0.02,
        history=columns[:, :-1],
    )
    tracker.update(columns[:, -1])
    basis, multiplier, cost = printed.gerost_step(
        start, columns[:, -length:], width, radius, 3, 0.02
    )
    assert gap(tracker.basis, basis) < 1e-9
    assert (tracker.multiplier, tracker.cost) == pytest.approx((multiplier, cost), rel=1e-7)
    assert (multiplier > 2) == above_two
    assert tracker.radius == radius


@pytest.mark.parametrize(("size", "rank", "width", "length"), SIZES)
def test_gerost_steps_in_a_running_stream(size, rank, width, length):
    start, columns = problem(size, rank, length, seed=1)
    tracker = GeRoST(start, window=length, nominal_dim=width, radius=0.2, step_size=0.02)
    tracker.run(columns[:, :-5])
    for end in range(columns.shape[1] - 4, columns.shape[1] + 1):
        window = columns[:, end - length : end]
        expected = printed.gerost_step(tracker.basis, window, width, 0.2, 3, 0.02)[0]
        tracker.update(window[:, -1])
        assert gap(tracker.basis, expected) < 1e-7


@pytest.mark.parametrize(("size", "rank", "width", "length"), SIZES)
@pytest.mark.parametrize("step_size", [None, 1e-3, 0.05])
def test_great_steps(size, rank, width, length, step_size):
    start, columns = problem(size, rank, length, seed=2)
    tracker = GREAT(start, window=length, step_size=step_size)
    for end in range(1, columns.shape[1] + 1):
        window = columns[:, max(end - length, 0) : end]
        expected = printed.great_step(tracker.basis, window, 3, step_size)
        tracker.update(window[:, -1])
        assert gap(tracker.basis, expected) < 1e-8
