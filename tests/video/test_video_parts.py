import numpy as np
import pytest
from scipy import ndimage

from ltvid import chordal_distance
from ltvid.video._patterns import WINDOW, Patterns
from ltvid.video._regions import _fill_holes, _grow, _neighbours, find_objects
from ltvid.video._scene import robust_fit


@pytest.mark.parametrize("seed", range(40))
def test_counts_regions_and_holes_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    mask = rng.random(rng.integers(5, 30, 2)) < rng.random()
    mask[rng.random(len(mask)) < 0.2] = False
    mask[:, rng.random(mask.shape[1]) < 0.2] = False
    counts = ndimage.convolve(mask.astype(int), np.ones((3, 3), int), mode="nearest")
    np.testing.assert_array_equal(_neighbours(mask), counts)
    pixels, regions = _grow(mask, mask)
    np.testing.assert_array_equal(np.sort(pixels), np.flatnonzero(mask))
    np.testing.assert_array_equal(regions + 1, ndimage.label(mask)[0].take(pixels))
    filled = ndimage.binary_fill_holes(mask)
    _fill_holes(mask)
    np.testing.assert_array_equal(mask, filled)


def test_regions_need_a_core_and_lose_their_soft_shadow():
    contrast = np.zeros((40, 40), dtype=np.float32)
    contrast[2:8, 2:8] = 0.8  # No core.
    contrast[12, 3] = 2  # A speck.
    contrast[12, 30] = 5  # Tiny but glaring.
    contrast[20:30, 5:15], contrast[20:30, 15:20] = 20, 1.5  # An object and its shadow.
    contrast[22:27, 7:12] = 0  # Its window.
    expected = contrast > 4
    expected[22:27, 7:12] = True
    np.testing.assert_array_equal(find_objects(contrast, np.ones_like(contrast)), expected)


def test_patterns_tracked_on_a_sample_span_the_whole_frames():
    rng = np.random.default_rng(0)
    old, new = rng.normal(size=(2, 3, 2 * 500))

    def frames(truth, count):
        return (rng.normal(size=(count, 3)) @ truth).reshape(count, 2, 500).astype(np.float32)

    patterns = Patterns(frames(old, WINDOW), np.arange(0, 500, 10), 3)
    assert chordal_distance(patterns.images.reshape(3, -1).T, old.T) < 1e-4
    for frame in frames(new, 2 * WINDOW):
        patterns.update(frame)
    assert chordal_distance(patterns.images.reshape(3, -1).T, new.T) < 1e-4


def test_the_robust_fit_matches_least_squares_on_the_inliers():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(4, 2000))
    values = np.array([5, -3, 0, 8]) @ design + 2 * rng.normal(size=2000)
    expected = np.linalg.lstsq(design[:, 500:].T, values[500:])[0]
    values[:400], values[400:500] = 200, np.nan
    weights, deviation = robust_fit(design, values, np.ones(2000, dtype=bool))
    np.testing.assert_allclose(weights, expected, atol=0.05)
    assert 2 < deviation < 3
