"""The mathematics, against plain linear algebra."""

import numpy as np
import pytest
from scipy.signal import lfilter

from ltvid.identify import _equations, _kalman, _moments, _tracked, _window


@pytest.mark.parametrize("seed", range(3))
def test_moments_are_the_weighted_ones(seed):
    vectors = np.random.default_rng(seed).normal(5, 2, size=(60, 4))
    moments = _moments.Moments(4, memory=20)
    for vector in vectors:
        moments.push(vector)
    weights = 0.95 ** np.arange(60)[::-1]
    assert moments.mean == pytest.approx(np.average(vectors, axis=0, weights=weights))
    assert moments.covariance == pytest.approx(np.cov(vectors.T, aweights=weights, bias=True))


@pytest.mark.parametrize("known", [1, 4, 7])
def test_one_factor_gives_every_nested_least_squares(known):
    random = np.random.default_rng(known)
    data = random.normal(size=(200, 9)) @ random.normal(size=(9, 9)) + 3
    covariance = np.cov(data.T, bias=True)
    factor = _moments.factorise(covariance, 2, 9, np.zeros(1))
    row = np.zeros(10)
    _moments.regress(factor, data.mean(axis=0), known, 1, row)
    regressors = np.column_stack([data[:, 2 : 2 + known], np.ones(200)])
    expected, squares, *_ = np.linalg.lstsq(regressors, data[:, 1])
    assert np.r_[row[2 : 2 + known], row[-1]] == pytest.approx(expected)
    assert _moments.unexplained(covariance, factor, known, 1) == pytest.approx(squares[0] / 200)


def test_the_cut_covariance_is_the_stated_one():
    random = np.random.default_rng(0)
    covariance = np.cov(random.normal(size=(8, 30)))
    basis = np.linalg.qr(random.normal(size=(8, 5))).Q.copy()
    inside = basis @ basis.T
    outside = np.eye(8) - inside
    expected = inside @ covariance @ inside + np.trace(outside @ covariance) / 3 * outside
    found = _tracked._cut(covariance, basis, np.ones(8), np.arange(8), 6)
    assert found == pytest.approx(expected[:6, :6])


def test_an_equation_runs_as_a_linear_filter():
    u = np.random.default_rng(0).normal(size=30)
    y = lfilter([0.3, 1.0, -0.4], [1, -1.2, 0.5], u)
    equation = np.array([[[0, 0.3, 1.2, 1.0, -0.5, -0.4, 0]]])
    recent = np.array([y[9], u[9], y[8], u[8]])
    assert _equations.simulate(equation, 2, recent, u[10:, None].copy(), 1.0)[:, 0] == (
        pytest.approx(y[10:])
    )


def test_gap_variance_is_the_sum_of_the_squared_pulse_response():
    equation = np.array([[0, 1.2, -0.5]])
    found = _window.variances(np.zeros((3, 3)), equation, np.eye(1) * 4, np.full(1, 1e9), 0, 200)
    pulse = lfilter([1], [1, -1.2, 0.5], np.eye(200)[0])
    assert found[:, 0] == pytest.approx(4 * np.cumsum(pulse**2), rel=2e-3)


def test_a_returning_sensor_mends_the_estimate_as_conditioning_does():
    # y = 0.8 y⁻ + e. After one missing sample, E[y₁ | y₀ = 0, y₂] = 0.8 y₂ / (1 + 0.8²).
    window = _window.Window(0, 1, depth=2, lag=1)
    model = np.array([[0, 0.8]]), np.eye(1), np.zeros(0), np.full(1, 1e9)
    for sample in (np.nan, 2.0):
        window.push(np.zeros(1), np.full(1, sample), _window.project(window.covariance, *model))
    assert window.values == pytest.approx([2.0, 1.6 / 1.64])


@pytest.mark.parametrize(("outputs", "lag"), [(1, 1), (1, 3), (2, 2)])
def test_the_filter_step_has_the_moments_of_the_bilinear_map(outputs, lag):
    random = np.random.default_rng(lag)
    drive, past = np.r_[random.normal(size=lag + 1), 1.0], lag * outputs
    count = outputs * (past + len(drive))
    size = past + 2 * count
    state, root = random.normal(size=size), 0.1 * random.normal(size=(size, size)) / size**0.5
    covariance = root @ root.T

    def move(states):
        states = states.copy()
        states[:, past : past + count] += states[:, past + count :]
        states[:, past + count :] *= _kalman.DECAY
        weights = states[:, past : past + count].reshape(len(states), outputs, -1)
        regressor = np.hstack([states[:, :past], np.tile(drive, (len(states), 1))])
        fresh = np.einsum("nij,nj->ni", weights, regressor)
        return np.hstack([fresh, states[:, : past - outputs], states[:, past:]])

    # Central differences are exact for a quadratic map, in the slope and in the mean.
    ahead, behind, centre = move(state + root.T), move(state - root.T), move(state[None])[0]
    slope, mean = (ahead - behind) / 2, centre + ((ahead + behind) / 2 - centre).sum(axis=0)
    _kalman.drift(state, covariance, count)
    _kalman.advance(state, covariance, drive, np.zeros((3, outputs)), lag)
    assert state == pytest.approx(mean)
    excess = covariance - slope.T @ slope
    assert np.all(np.diag(excess)[:outputs] > 0)  # The product's own variance.
    excess[range(outputs), range(outputs)] = 0
    assert abs(excess).max() < 1e-12


def test_the_filter_correction_is_kalmans():
    random = np.random.default_rng(0)
    state, covariance = random.normal(size=6), np.cov(random.normal(size=(6, 20)))
    noise = np.array([[0.3, 0.5], [-12, -12], [0, 0]])
    measured = state[:2] + 0.5
    gain = covariance[:, :2] @ np.linalg.inv(covariance[:2, :2] + np.diag(noise[0]))
    expected = state + gain @ (measured - state[:2]), covariance - gain @ covariance[:2]
    _kalman.correct(state, covariance, measured, noise, 6, False)
    assert state == pytest.approx(expected[0])
    assert covariance == pytest.approx(expected[1])
