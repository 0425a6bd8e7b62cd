import numpy as np
import pytest

from ltvid import Trajectory, excitation, hankel


@pytest.mark.parametrize(("inputs", "outputs"), [(0, 1), (0, 2), (1, 1), (2, 3)])
def test_columns_hold_inputs_then_outputs_oldest_first(inputs, outputs):
    rng = np.random.default_rng(0)
    u, y = rng.normal(size=(inputs, 12)), rng.normal(size=(outputs, 12))
    expected = [np.r_[u[:, t : t + 4].T.ravel(), y[:, t : t + 4].T.ravel()] for t in range(9)]
    np.testing.assert_array_equal(hankel(Trajectory(u, y), 4).T, expected)


def test_no_window_spans_a_break_a_gap_or_two_recordings():
    y = np.arange(12.0)
    y[8] = np.nan
    data = [Trajectory(None, y, breaks=[1, 5]), Trajectory(None, [20, 21, 22, np.inf])]
    np.testing.assert_array_equal(hankel(data, 3)[0], [1, 2, 5, 9, 20])


def test_excitation_ignores_units_and_offsets():
    u = np.random.default_rng(1).normal(size=(2, 2000))
    plain = excitation(Trajectory(u, u), 5)
    assert 0.8 < plain < 1
    assert excitation(Trajectory(u * [[1e6], [1e-3]] + 1e3, u), 5) == pytest.approx(plain)


def test_a_sinusoid_excites_depth_two_and_no_more():
    data = Trajectory(np.sin(np.arange(300)), np.zeros(300))
    assert excitation(data, 2) > 0.5
    assert excitation(data, 3) < 1e-12


def test_excitation_of_constant_equal_and_absent_inputs():
    noise = np.random.default_rng(2).normal(size=100)
    assert excitation(Trajectory(np.full(100, 0.1), noise), 3) == 0
    assert excitation(Trajectory([noise, noise], noise), 3) < 1e-12
    assert excitation(Trajectory(None, noise), 3) == 1


def test_errors_name_the_cause():
    data = Trajectory([1, 2, 3], [1, 2, 3])
    with pytest.raises(ValueError, match="no 4 consecutive samples"):
        hankel(data, 4)
    with pytest.raises(ValueError, match="same channels"):
        hankel([data, Trajectory(None, [1, 2, 3])], 2)
    with pytest.raises(TypeError, match="wrap arrays"):
        hankel(np.ones((2, 9)), 2)
