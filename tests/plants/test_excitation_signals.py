import numpy as np
import pytest

from ltvid.plants import multisine, prbs


def test_a_whole_prbs_period_is_white():
    (u,) = prbs(127, seed=0)
    assert {u @ np.roll(u, shift) for shift in range(1, 127)} == {-1}


@pytest.mark.parametrize("signal", [prbs, multisine])
def test_channels_excite_independently_within_their_amplitudes(signal):
    u = signal(400, 3, amplitude=[1, 2, 3], offset=10, seed=0) - 10
    np.testing.assert_allclose(abs(u).max(axis=1), [1, 2, 3])
    windows = np.lib.stride_tricks.sliding_window_view(u / u.std(axis=1)[:, None], 20, axis=1)
    assert np.linalg.cond(windows.transpose(0, 2, 1).reshape(60, -1)) < 3


def test_prbs_holds_each_level():
    switches = np.flatnonzero(np.diff(prbs(103, hold=5, seed=1)[0])) + 1
    assert set(switches % 5) == {0}


def test_multisine_is_flat_in_its_band_with_a_low_peak():
    (u,) = multisine(500, band=(0.2, 1.0), dt=0.1, seed=0)
    spectrum = abs(np.fft.rfft(u))
    np.testing.assert_array_equal(np.flatnonzero(spectrum > 1e-9), np.arange(10, 51))
    np.testing.assert_allclose(spectrum[10:51], spectrum[10])
    assert abs(u).max() / u.std() < 2
    with pytest.raises(ValueError, match="widen the band"):
        multisine(10, band=(0.01, 0.02))
