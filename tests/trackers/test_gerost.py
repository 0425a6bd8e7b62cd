"""GeRoST's inner problem, its default step and its radius."""

import copy

import numpy as np
import pytest
from scipy.optimize import minimize

from ltvid import GeRoST, chordal_distance
from ltvid.trackers._ball import worst_case
from tests.trackers.streams import near, skew, stream, subspace

pytestmark = pytest.mark.filterwarnings("error")


def one_step(basis, nominal, radius, **options):
    """A tracker after one gradient step, on a window that spans exactly `nominal`."""
    width = nominal.shape[1]
    options |= {"window": width, "nominal_dim": width, "radius": radius, "iterations": 1}
    tracker = GeRoST(basis, **options)
    tracker.run(nominal)
    return tracker


def searched_cost(basis, nominal, radius, rng):
    """The inner maximum, by a general optimiser from several starts."""

    def squared(flat, other):
        return chordal_distance(flat.reshape(nominal.shape), other) ** 2

    inside = {"type": "ineq", "fun": lambda flat: radius**2 - squared(flat, nominal)}
    results = [
        minimize(
            lambda flat: -squared(flat, basis),
            near(rng, nominal, radius).ravel(),
            constraints=inside,
            method="SLSQP",
            tol=1e-9,
        )
        for _ in range(2)
    ]
    return max(-found.fun for found in results if inside["fun"](found.x) > -1e-7)


@pytest.mark.parametrize(("size", "rank", "width"), [(5, 2, 2), (4, 2, 3), (4, 1, 2)])
@pytest.mark.parametrize("radius", [0.2, 0.8, 1.5])
@pytest.mark.parametrize("place", ["anywhere", "inside", "at a right angle"])
def test_the_cost_is_the_inner_maximum(size, rank, width, radius, place):
    rng = np.random.default_rng(0)
    axes = np.eye(size)
    basis = {
        "anywhere": subspace(rng, size, rank),
        "inside": axes[:, :rank],
        "at a right angle": axes[:, [-1, 0][:rank]],
    }[place]
    nominal = axes[:, :width]
    expected = searched_cost(basis, nominal, radius, rng)
    assert one_step(basis, nominal, radius).cost == pytest.approx(expected, abs=1e-5)


def test_a_small_step_lowers_the_cost_by_the_squared_gradient():
    rng = np.random.default_rng(1)
    nominal = subspace(rng, 9, 4)
    basis, step = near(rng, nominal[:, :3], 0.6), 1e-6
    first = one_step(basis, nominal, 0.3, step_size=step)
    fall = first.cost - one_step(first.basis, nominal, 0.3).cost
    assert fall == pytest.approx(chordal_distance(basis, first.basis) ** 2 / step, rel=1e-4)


def test_the_worst_case_spends_the_radius_at_every_scale():
    rng = np.random.default_rng(2)
    for _ in range(2000):
        count = rng.integers(1, 6)
        angles = rng.uniform(-1.57, 1.57, count) * rng.choice([1, 1, 1e-3, 1e-9, 1e-20, 0], count)
        radius = rng.choice([1e-12, 1e-3, 1, 1, 1]) * rng.uniform(0, 2.5)
        tilts, multiplier = worst_case(angles, radius)
        reach = min(radius, np.linalg.norm(np.cos(angles)))
        assert np.linalg.norm(np.sin(tilts)) == pytest.approx(reach, rel=1e-9)
        assert (multiplier > 0) == (reach == radius)


@pytest.mark.parametrize(("size", "rank"), [(20, 13), (20, 1), (500, 5)])
@pytest.mark.parametrize("extra", [0, 3])
@pytest.mark.parametrize("radius", [0.2, 0, 5.0, "adaptive"])
def test_the_default_step_fits_exact_data_quickly(size, rank, extra, radius):
    rng = np.random.default_rng(3)
    truth = subspace(rng, size, rank)
    tracker = GeRoST(subspace(rng, size, rank), nominal_dim=rank + extra, radius=radius)
    tracker.run(stream(rng, truth * np.geomspace(1, 0.02, rank), rank + extra + 18))
    assert chordal_distance(tracker.basis, truth) < 1e-10


@pytest.mark.parametrize("iterations", [1, 3, 30])
def test_the_default_step_leaves_a_start_at_right_angles(iterations):
    truth = np.eye(10)[:, 6:]
    tracker = GeRoST(np.eye(10, 4), iterations=iterations)
    tracker.run(stream(np.random.default_rng(4), truth, 30))
    assert chordal_distance(tracker.basis, truth) < 1e-10


@pytest.mark.parametrize("size", [8, 150])
def test_data_of_too_low_a_rank_is_contained_with_the_least_movement(size):
    rng = np.random.default_rng(5)
    start, truth = subspace(rng, size, 6), subspace(rng, size, 3)
    tracker = GeRoST(start)
    tracker.run(stream(rng, truth, 30))
    basis = tracker.basis
    assert np.linalg.norm(truth - basis @ (basis.T @ truth)) < 1e-10
    least = chordal_distance(start, truth) ** 2 - 3
    assert chordal_distance(start, basis) ** 2 == pytest.approx(least)


@pytest.mark.parametrize("size", [20, 200])
def test_an_extra_dimension_absorbs_a_huge_sample(size):
    rng = np.random.default_rng(6)
    truth = subspace(rng, size, 5)
    columns = stream(rng, truth, 160)
    columns[0, 60] = 1e9
    worst = []
    for width in (5, 6):
        tracker, errors = GeRoST(truth, window=40, nominal_dim=width), []
        for vector in columns.T:
            tracker.update(vector)
            errors.append(chordal_distance(tracker.basis, truth))
        worst.append(max(errors))
        assert errors[110] < 1e-10
    assert worst[0] > 0.5
    assert worst[1] < 1e-6


def test_a_fixed_step_on_exact_data_chatters_within_bounds():
    rng = np.random.default_rng(7)
    truth = subspace(rng, 20, 13)
    tracker = GeRoST(truth, nominal_dim=16, step_size=0.02)
    for vector in stream(rng, truth, 2000).T:
        tracker.update(vector)
        assert skew(tracker.basis) < 1e-11
    assert chordal_distance(tracker.basis, truth) < 2 * 0.02 * 0.2 * 1.05


@pytest.mark.parametrize(("outside", "ratio"), [(0.0, 0.0), (0.2, 0.1), (2.0, 0.15)])
def test_the_adaptive_radius_and_its_cap(outside, ratio):
    tracker = GeRoST([1, 0, 0], radius="adaptive", history=[[1], [0], [0]])
    tracker.update([2.0, outside, 0.0])
    assert tracker.radius == pytest.approx(2**0.5 * ratio / (1 - ratio))


def test_a_radius_function_sees_the_tracker_and_the_vector():
    columns = np.random.default_rng(8).normal(size=(6, 30))
    tracker = GeRoST(np.eye(6, 2), window=9, radius=lambda t, v: t.singular_values[2] + abs(v[0]))
    tracker.run(columns)
    third = np.linalg.svd(columns[:, -10:-1], compute_uv=False)[2]
    assert tracker.radius == pytest.approx(third + abs(columns[0, -1]))


def test_a_bad_radius_refuses_the_sample():
    columns = np.abs(np.random.default_rng(9).normal(size=(6, 20)))
    tracker = GeRoST(np.eye(6, 2), radius=lambda _, vector: vector[0])
    twin = copy.deepcopy(tracker)
    with pytest.raises(ValueError, match="radius"):
        tracker.update(-np.ones(6))
    tracker.run(columns)
    twin.run(columns)
    assert np.array_equal(tracker.basis, twin.basis)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nominal_dim": 2}, "at least 3"),
        ({"nominal_dim": 8}, "at most 7"),
        ({"nominal_dim": 5, "window": 4}, "at least 5 vectors"),
        ({"radius": -1}, "zero or more"),
        ({"radius": "adaptiv"}, "Did you mean 'adaptive'"),
        ({"noise_cap": 1}, "below 1"),
        ({"iterations": 0}, "at least 1"),
        ({"step_size": 0}, "above zero"),
        ({"history": np.ones((20, 8))}, "transpose"),
    ],
)
def test_impossible_settings(options, message):
    with pytest.raises(ValueError, match=message):
        GeRoST(np.eye(8, 3), **options)
