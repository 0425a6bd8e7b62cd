"""The paper's guarantees where their assumptions hold, and counter-examples where they do not."""

import math

import numpy as np
import pytest

from ltvid import GeRoST, chordal_distance
from ltvid.guarantees import (
    AssumptionError,
    contraction,
    cost_gap,
    error_bound,
    least_radius,
    lipschitz_constant,
    noise_bound,
    noise_ratio,
    pl_constant,
)
from tests.trackers import printed
from tests.trackers.streams import drifting, near, subspace

pytestmark = pytest.mark.filterwarnings("error")

LENGTH = 12


def bounded_stream(rng, count, drift, noise):
    """True planes in R¹⁰, and vectors whose errors all have the largest norm allowed."""
    truths = drifting(rng, subspace(rng, 10, 2), count, drift)
    errors = rng.normal(size=(10, count))
    phases = rng.uniform(0, 0.5, count) + np.arange(count)
    clean = [truth @ [np.cos(at), np.sin(at)] for truth, at in zip(truths, phases, strict=True)]
    return truths, np.transpose(clean) + noise * errors / np.linalg.norm(errors, axis=0)


def leading(window, width):
    return np.linalg.svd(window)[0][:, :width]


def gradient(basis, nominal, radius):
    """The gradient of F from the printed algorithm, as an n×n matrix free of the basis chosen."""
    worst = printed.worst_subspace(basis, nominal, radius)[0]
    projector = basis @ basis.T
    return -2 * (np.eye(len(basis)) - projector) @ worst @ worst.T @ projector


def line(angle):
    return np.array([[np.cos(angle)], [np.sin(angle)]])


@pytest.mark.parametrize(("drift", "noise"), [(0, 0.02), (0.003, 0), (0.003, 0.02)])
@pytest.mark.parametrize("seed", range(5))
def test_the_noise_bound_ratio_and_least_radius_hold(drift, noise, seed):
    truths, window = bounded_stream(np.random.default_rng(seed), LENGTH, drift, noise)
    inside = truths[-1].T @ window
    outside = np.linalg.norm(window - truths[-1] @ inside)
    bound = noise_bound(window, drift=drift, noise=noise)
    assert outside <= bound < 2.5 * outside
    ratio = noise_ratio(window, 2, drift=drift, noise=noise)
    assert 0.99 * ratio < bound / np.linalg.svd(inside)[1][-1] <= ratio
    for extra in (0, 2):
        distance = chordal_distance(leading(window, 2 + extra), truths[-1])
        assert distance <= least_radius(ratio, extra_dims=extra)


def test_the_noise_bound_weighs_the_oldest_vector_most():
    assert noise_bound([[3, 2, 7]], drift=0.1, noise=1) == pytest.approx(
        0.1 * math.hypot(6, 2) + math.sqrt(3) * 1.2
    )


@pytest.mark.parametrize(("size", "rank", "width"), [(9, 3, 3), (9, 2, 4), (7, 4, 5)])
@pytest.mark.parametrize("radius", [0.05, 0.7])
def test_the_cost_gap_is_the_printed_cost_above_its_minimum(size, rank, width, radius):
    rng = np.random.default_rng(0)
    nominal = subspace(rng, size, width)
    basis = near(rng, nominal[:, :rank], 0.5)
    cost = chordal_distance(basis, printed.worst_subspace(basis, nominal, radius)[0]) ** 2
    assert cost_gap(basis, nominal, radius) == pytest.approx(cost - (width - rank) - radius**2)
    assert cost_gap(nominal[:, :rank], nominal, radius) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_the_lipschitz_constant_is_the_papers_and_holds_nearby(seed):
    rng = np.random.default_rng(seed)
    nominal, radius = subspace(rng, 7, 2 + seed % 3), rng.uniform(0.02, 0.1)
    basis = near(rng, nominal[:, :2], 0.7)
    constant = lipschitz_constant(basis, nominal, radius)

    gap = printed.worst_subspace(basis, nominal, radius)[1] - 2
    ends = [
        np.linalg.eigh((2 + gap + shift) * nominal @ nominal.T - basis @ basis.T)[1]
        for shift in (-1e-4, 1e-4)
    ]
    width = nominal.shape[1]
    slope = -np.diff([chordal_distance(end[:, -width:], nominal) for end in ends])[0] / 2e-4
    sensitivity = math.sqrt(2) / (gap * slope)
    expected = 4 * (1 + 1 / gap) + 2 * math.sqrt(2 * width) * sensitivity / gap
    assert constant == pytest.approx(expected, rel=1e-5)

    other = near(rng, basis, 1e-3)
    change = gradient(basis, nominal, radius) - gradient(other, nominal, radius)
    assert np.linalg.norm(change) <= constant * chordal_distance(basis, other)


@pytest.mark.parametrize("seed", range(4))
def test_the_whole_chain_holds_while_the_multiplier_is_above_two(seed):
    """Every constant is the theory's own, and β is known before the update that it bounds."""
    rng = np.random.default_rng(seed)
    limits, radius, step, count = {"drift": 1e-5, "noise": 2e-4}, 0.001, 0.004, 120
    truths, columns = bounded_stream(rng, LENGTH + count, **limits)
    start = near(rng, truths[LENGTH - 1], 0.4)
    options = {"window": LENGTH, "radius": radius, "step_size": step, "iterations": 1}
    tracker = GeRoST(start, history=columns[:, :LENGTH], **options)
    first = error = chordal_distance(start, truths[LENGTH - 1])
    factor = ratio = 0.0
    for done in range(1, count + 1):
        window, before = columns[:, done : done + LENGTH], tracker.basis
        nominal, ratio = leading(window, 2), max(ratio, noise_ratio(window, 2, **limits))
        known = {"drift": limits["drift"], "noise_ratio": ratio, "radius": radius}
        lower, upper = pl_constant(error, **known), lipschitz_constant(before, nominal, radius)
        promised = contraction(lower, upper, iterations=1, step_size=step)
        tracker.update(window[:, -1])
        gap = cost_gap(before, nominal, radius)
        assert cost_gap(tracker.basis, nominal, radius) <= promised * gap
        factor = max(factor, promised)
        error = chordal_distance(tracker.basis, truths[LENGTH - 1 + done])
        bound = error_bound(done, initial_error=first, contraction=factor, **known)
        assert error <= bound.transient <= bound.total < math.sqrt(2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("extra", "radius", "useful"), [(0, 0.02, True), (1, 1.02, False)])
def test_the_error_stays_under_the_bound_with_a_measured_contraction(seed, extra, radius, useful):
    rng = np.random.default_rng(seed)
    limits, count = {"drift": 5e-4, "noise": 3e-3}, 150
    truths, columns = bounded_stream(rng, LENGTH + count, **limits)
    start = near(rng, truths[LENGTH - 1], 0.7)
    options = {"window": LENGTH, "nominal_dim": 2 + extra, "radius": radius}
    tracker = GeRoST(start, history=columns[:, :LENGTH], **options)
    errors, factor, ratio = [chordal_distance(start, truths[LENGTH - 1])], 0.0, 0.0
    for done in range(1, count + 1):
        window = columns[:, done : done + LENGTH]
        nominal = leading(window, 2 + extra)
        gap = cost_gap(tracker.basis, nominal, radius)
        tracker.update(window[:, -1])
        factor = max(factor, cost_gap(tracker.basis, nominal, radius) / gap)
        ratio = max(ratio, noise_ratio(window, 2, **limits))
        errors.append(chordal_distance(tracker.basis, truths[LENGTH - 1 + done]))
    known = {"drift": limits["drift"], "noise_ratio": ratio, "radius": radius, "extra_dims": extra}
    bounds = [
        error_bound(done, initial_error=errors[0], contraction=factor, **known).total
        for done in range(count + 1)
    ]
    assert np.all(np.less_equal(errors, bounds))
    assert (bounds[-1] < errors[0] / 2) == useful


def test_the_bound_unrolls_the_papers_recursion():
    factor, drift, ratio, radius, extra = 0.6, 0.01, 0.2, 2.5, 3
    kept, rest = math.sqrt(factor), math.sqrt(1 - factor)
    added = [0, kept * drift, math.sqrt(2) * ratio / (1 - ratio), (2 * kept + rest) * radius]
    added = np.array([*added, (1 + rest) * math.sqrt(extra)])
    known = {"drift": drift, "noise_ratio": ratio, "radius": radius, "extra_dims": extra}
    bound = error_bound(7, initial_error=0.8, contraction=factor, **known)
    assert bound.transient == pytest.approx(0.8 * kept**7)
    assert bound[1:] == pytest.approx(sum(added * kept**age for age in range(200))[1:])
    assert bound.total == pytest.approx(sum(bound))


STEADY = {"drift": 0, "noise_ratio": 0.1, "radius": 0.2}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: noise_ratio(np.eye(4, 2), 2, drift=0, noise=0.6), "outweigh"),
        (lambda: noise_ratio(np.ones((4, 9)), 2, drift=0, noise=0), "Excite every direction"),
        (lambda: least_radius(1.0), "below 1"),
        (lambda: lipschitz_constant(line(0.1), line(0), 0.2), "above 2"),
        (lambda: lipschitz_constant(np.eye(2), np.eye(2), 0.2), "above 2"),
        (lambda: pl_constant(0.7, **STEADY), "Start nearer"),
        (lambda: pl_constant(0.1, **STEADY, extra_dims=1), "at least 1.16"),
        (lambda: contraction(1, 10, step_size=0.2), "at most 1/L"),
        (lambda: contraction(8, 5), "cannot exceed"),
        (lambda: error_bound(1, initial_error=0, contraction=1, **STEADY), "lower the cost"),
        (lambda: error_bound(1, initial_error=0, contraction=0, **STEADY, extra_dims=1), "reach"),
    ],
)
def test_a_failed_assumption_is_named(call, message):
    with pytest.raises(AssumptionError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: noise_bound([1, 2], drift=0, noise=0), "must be .n, time."),
        (lambda: noise_bound([[np.nan]], drift=0, noise=0), "finite"),
        (lambda: noise_bound([[1]], drift=-1, noise=0), "zero or more"),
        (lambda: noise_ratio(np.eye(3), 4, drift=0, noise=0), "at most 3"),
        (lambda: cost_gap(np.eye(4, 2), np.eye(4, 1), 0.1), "at least the basis's 2"),
    ],
)
def test_bad_input_is_not_a_failed_assumption(call, message):
    with pytest.raises(ValueError, match=message) as caught:
        call()
    assert not isinstance(caught.value, AssumptionError)


# The counter-examples of docs/paper.md, from the printed algorithm or by exhaustion.


def test_the_maximiser_can_be_unique_with_a_multiplier_below_two():
    worst, multiplier = printed.worst_subspace(line(0.1), line(0), 0.2)
    assert multiplier == pytest.approx(1.45, abs=0.005)
    ball = np.linspace(-1, 1, 1001) * np.arcsin(0.2)
    assert np.all(np.diff(np.sin(0.1 - ball) ** 2)[ball[1:] < 0.1] < 0)
    assert chordal_distance(worst, line(ball[np.argmax(np.sin(0.1 - ball) ** 2)])) < 1e-9


def test_the_multiplier_can_be_zero():
    worst, multiplier = printed.worst_subspace(line(np.pi / 3), line(0), 0.6)
    assert multiplier < 1e-11
    assert chordal_distance(worst, line(0)) == pytest.approx(0.5)


@pytest.mark.parametrize(("radius", "possible"), [(0.517, True), (0.518, False)])
def test_case_1_has_a_multiplier_above_two_only_for_small_radii(radius, possible):
    axes = np.eye(20)
    basis = axes[:, :13].copy()  # Four angles of 30° give the largest tilts at λ = 2.
    basis[:, :4] = np.cos(np.pi / 6) * axes[:, :4] + np.sin(np.pi / 6) * axes[:, 16:]
    assert (printed.worst_subspace(basis, axes[:, :16], radius)[1] > 2) == possible


def test_the_gradient_jumps_at_the_minimum():
    jump = gradient(line(1e-6), line(0), 0.2) - gradient(line(-1e-6), line(0), 0.2)
    assert np.linalg.norm(jump) == pytest.approx(0.78, abs=0.005)


def test_a_fixed_step_raises_the_cost_near_the_minimum():
    after = printed.gerost_step(line(0.001), line(0), 1, 0.2, 1, 0.02)[0]
    rise = cost_gap(after, line(0), 0.2) / cost_gap(line(0.001), line(0), 0.2)
    assert rise == pytest.approx(7.0, abs=0.05)


def test_the_pl_inequality_fails_below_the_least_radius():
    nominal, radius = np.eye(3, 2), 0.02  # The truth is the first axis, and does not move.
    basis = np.array([[np.cos(0.3)], [0], [np.sin(0.3)]])
    claimed = 2 * (1 + 1 - (np.sin(0.3) + 2 * radius) ** 2)
    actual = np.sum(gradient(basis, nominal, radius) ** 2) / (2 * cost_gap(basis, nominal, radius))
    assert (claimed, actual) == pytest.approx((3.77, 1.81), abs=0.005)


@pytest.mark.parametrize("extra", [1, 2, 50])
def test_no_radius_meets_the_pl_condition_with_extra_dimensions(extra):
    radius = least_radius(0, extra_dims=extra)
    with pytest.raises(AssumptionError, match="No radius fits"):
        pl_constant(0, drift=0, noise_ratio=0, radius=radius, extra_dims=extra)


def test_the_lipschitz_constant_does_not_tend_to_four():
    assert lipschitz_constant(line(np.pi / 4), line(0), 1e-8) == pytest.approx(12)
