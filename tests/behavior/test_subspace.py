import control
import numpy as np
import pytest
from scipy.linalg import block_diag, subspace_angles

from ltvid import Behavior, Trajectory, hankel


def random_model(rng, states, inputs, outputs, radius=0.9):
    a = rng.normal(size=(states, states))
    a *= radius / np.abs(np.linalg.eigvals(a)).max()
    shapes = [(states, inputs), (outputs, states), (outputs, inputs)]
    return control.ss(a, *(rng.normal(size=shape) for shape in shapes), 0.1)


def response(rng, sys, samples):
    """(channel, time) signals from a random state, inputs first."""
    u = rng.normal(size=(sys.ninputs, samples))
    start = rng.normal(size=sys.nstates)
    return np.vstack([u, control.forced_response(sys, U=u, X0=start, squeeze=False).outputs])


def completion_error(behavior, window, past):
    hidden = window.copy()
    hidden[behavior.inputs :, past:] = np.nan
    error = behavior.complete(hidden) - window
    return np.abs(error / np.ptp(window, axis=1, keepdims=True)).max()


@pytest.mark.parametrize("seed", range(20))
def test_completion_matches_python_control_whatever_the_units(seed):
    rng = np.random.default_rng(seed)
    states, inputs, outputs = rng.integers(1, [6, 4, 4])
    sys = random_model(rng, states, inputs, outputs, radius=rng.choice([0.5, 1.0, 1.5]))
    x, u, y = (10.0 ** rng.choice([-6, 0, 6], (size, 1)) for size in (states, inputs, outputs))
    x **= 0.5
    scaled = (x * sys.A / x.T, x * sys.B / u.T, y * sys.C / x.T, y * sys.D / u.T)
    behavior = Behavior.from_state_space(scaled, 12, operating_point=(3 * u, -7 * y))
    window = response(rng, sys, 12) * np.vstack([u, y]) + np.vstack([3 * u, -7 * y])
    assert behavior.order == states
    assert completion_error(behavior, window, past=6) < 1e-9
    gram = behavior.basis.T @ behavior.basis
    np.testing.assert_allclose(gram, np.eye(12 * inputs + states), atol=1e-13)


@pytest.mark.parametrize("hidden_pole", [0.3, 2.0])
@pytest.mark.parametrize("mixed", [False, True])
def test_unobservable_states_do_not_count(hidden_pole, mixed):
    rng = np.random.default_rng(0)
    sys = random_model(rng, 3, 1, 2)
    a = block_diag(sys.A, hidden_pole)
    b, c = np.vstack([sys.B, 1]), np.hstack([sys.C, np.zeros((2, 1))])
    mix = rng.normal(size=(4, 4)) if mixed else np.eye(4)
    unmix = np.linalg.inv(mix)
    padded = Behavior.from_state_space((mix @ a @ unmix, mix @ b, c @ unmix, sys.D), 60)
    assert padded.order == 3
    assert padded.distance(Behavior.from_state_space(sys, 60)) < 1e-10


def test_uncontrollable_states_count():
    sys = control.ss(np.diag([0.5, -0.8]), [[1], [0]], [[1, 1]], 0, True)
    behavior = Behavior.from_state_space(sys, 8)
    assert behavior.order == 2
    assert completion_error(behavior, response(np.random.default_rng(0), sys, 8), 2) < 1e-12


def test_a_violently_unstable_mode_leaves_the_stable_one_exact():
    behavior = Behavior.from_state_space((np.diag([3, 0.9]), [1, 1], [1, 1], 0), 50)
    window = np.r_[np.zeros(50), 0.9 ** np.arange(50)]
    hidden = window.copy()
    hidden[55:95] = np.nan
    np.testing.assert_allclose(behavior.complete(hidden), window, atol=1e-12)


def test_orders_of_short_windows_delays_gains_and_free_oscillations():
    delay = control.ss(control.tf([1], [1, 0, 0, 0, 0], True))
    assert [Behavior.from_state_space(delay, depth).order for depth in (2, 4, 9)] == [2, 4, 4]
    gain = Behavior.from_state_space(control.ss([], [], [], [[2.0]], True), 2)
    np.testing.assert_allclose(gain.complete([1, np.nan, np.nan, 6]), [1, 3, 2, 6])
    free = Behavior.from_state_space(([[0, 1], [-1, 0]], np.empty((2, 0)), [1, 0], 0), 4)
    np.testing.assert_allclose(free.complete([1, 2, np.nan, np.nan]), [1, 2, -1, -2])


def test_basis_spans_simulated_windows():
    rng = np.random.default_rng(3)
    sys = random_model(rng, 3, 2, 2)
    signals = response(rng, sys, 80)
    windows = hankel(Trajectory(signals[:2], signals[2:]), 5)
    basis = Behavior.from_state_space(sys, 5).basis
    assert basis.shape[1] == np.linalg.matrix_rank(windows)
    np.testing.assert_allclose(basis @ (basis.T @ windows), windows, atol=1e-12)


@pytest.mark.parametrize(("inputs", "outputs"), [(1, 1), (2, 3), (3, 1)])
def test_noise_free_recordings_give_the_exact_behaviour(inputs, outputs):
    rng = np.random.default_rng(4)
    sys = random_model(rng, 4, inputs, outputs)
    unit = np.geomspace(1e-3, 1e3, inputs + outputs)[:, None]
    *recorded, window = (unit * (response(rng, sys, length) + 1e3) for length in (70, 70, 9))
    behavior = Behavior.from_data([Trajectory(w[:inputs], w[inputs:]) for w in recorded], 9)
    assert behavior.order == 4
    assert completion_error(behavior, window, past=5) < 1e-8


def test_recordings_without_inputs_or_with_a_constant_output():
    wave = 5 + np.sin(0.4 * np.arange(60))
    behavior = Behavior.from_data(Trajectory(None, [wave[:50], np.full(50, 0.1)]), 6)
    assert behavior.order == 2
    completed = behavior.complete([[*wave[50:53], np.nan, np.nan, np.nan], [np.nan] * 6])
    np.testing.assert_allclose(completed, [wave[50:56], [0.1] * 6])


def test_noisy_recordings_give_the_order_and_a_nearby_behaviour():
    rng = np.random.default_rng(5)
    sys = control.ss(control.tf([5], [1, 0.3, 5])).sample(0.1)
    u, y = response(rng, sys, 3000)
    behavior = Behavior.from_data(Trajectory(u, y + 0.05 * rng.normal(size=3000)), 10)
    assert behavior.order == 2
    assert behavior.distance(Behavior.from_state_space(sys, 10)) < 0.03


def test_distance_matches_scipys_principal_angles():
    rng = np.random.default_rng(6)
    first, second = rng.normal(size=(12, 7)), rng.normal(size=(12, 9))
    expected = np.sqrt(2 + np.sum(np.sin(subspace_angles(first, second)) ** 2))
    assert Behavior(first, 1, 1).distance(Behavior(second, 1, 1)) == pytest.approx(expected)
    assert Behavior(second, 1, 1).distance(Behavior(first, 1, 1)) == pytest.approx(expected)


def test_inconsistent_windows_are_fitted_by_least_squares_and_left_unchanged():
    rng = np.random.default_rng(7)
    basis, window = rng.normal(size=(10, 6)), rng.normal(size=10)
    window[8:] = np.nan
    expected = np.r_[window[:8], basis[8:] @ np.linalg.pinv(basis[:8]) @ window[:8]]
    np.testing.assert_allclose(Behavior(basis, 1, 1).complete(window), expected)
    assert np.isnan(window[8:]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Behavior(np.eye(5), 1, 1), "2 rows for each sample"),
        (lambda: Behavior(np.ones((4, 2)), 1, 1), "dependent columns"),
        (lambda: Behavior(np.eye(6), 1, 1).complete(np.ones((3, 2))), "channel, time"),
        (lambda: Behavior(np.eye(6), 1, 1).distance(Behavior(np.eye(4), 1, 1)), "same channels"),
        (lambda: Behavior.from_state_space(control.ss(-1, 1, 1, 0), 3), "discrete time"),
        (lambda: Behavior.from_state_space((np.eye(2), 1, 1, 0), 3), "have shapes"),
        (lambda: Behavior.from_data(Trajectory(np.ones(50), np.arange(50)), 3), "do not excite"),
        (lambda: Behavior.from_data(Trajectory([1, 2, 0], [0, 1, 1]), 2), "5 are needed"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
