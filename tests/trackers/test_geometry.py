"""Geometry and the compiled linear algebra, against SciPy, Pymanopt and LAPACK."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import Grassmann
from scipy.linalg import polar, subspace_angles

from ltvid import chordal_distance, principal_angles
from ltvid.trackers._eigen import spectrum
from ltvid.trackers._linalg import geodesic, polished
from tests.trackers.streams import skew, subspace


@pytest.mark.parametrize(("rank", "width"), [(2, 2), (2, 5), (6, 4)])
def test_angles_and_distance(rank, width):
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=(8, rank)), rng.normal(size=(8, width))
    angles = subspace_angles(first, second)[::-1]
    assert_allclose(principal_angles(first, second), angles, atol=1e-7)
    squared = abs(rank - width) + np.sum(np.sin(angles) ** 2)
    assert chordal_distance(first, second) == pytest.approx(squared**0.5)


def test_angles_are_resolved_at_both_ends():
    first = np.eye(4, 2)
    second = [[1, 0], [0, 1e-12], [1e-12, 0], [0, 1]]
    small, large = principal_angles(first, second)
    assert (small, np.pi / 2 - large) == pytest.approx((1e-12, 1e-12), rel=1e-3, abs=0)


def test_bases_must_share_a_space():
    with pytest.raises(ValueError, match="3 and 4 rows"):
        chordal_distance(np.eye(3, 1), np.eye(4, 1))


def test_the_geodesic_is_pymanopts():
    rng, manifold = np.random.default_rng(1), Grassmann(9, 4)
    basis = subspace(rng, 9, 4)
    tangent = manifold.projection(basis, rng.normal(size=(9, 4)))
    moved = geodesic(basis, tangent, 0.3)
    assert chordal_distance(moved, manifold.exp(basis, 0.3 * tangent)) < 1e-12
    assert_allclose(manifold.log(basis, moved), 0.3 * tangent, atol=1e-10)


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_polishing_gives_the_polar_factor(scale):
    matrix = scale * np.random.default_rng(2).normal(size=(9, 4))
    assert_allclose(polished(matrix), polar(matrix)[0], atol=1e-10)


@pytest.mark.parametrize("size", [1, 2, 3, 7, 20, 100, 101])
@pytest.mark.parametrize("scale", [1e-130, 1, 1e130])
def test_the_eigensolver_agrees_with_lapack(size, scale):
    rng = np.random.default_rng(size)
    axes, steps = subspace(rng, size, size), np.arange(size)
    spectra = [rng.normal(size=size), 0.1**steps, steps % 2, 1 + 1e-15 * steps, steps == 0]
    wilkinson = np.diag(np.abs(steps - size // 2)) + np.eye(size, k=1) + np.eye(size, k=-1)
    plain = [wilkinson, np.diag(0.01**steps), np.zeros((size, size)), np.eye(size)[::-1]]
    for matrix in [axes * values @ axes.T for values in spectra] + plain:
        values, vectors = spectrum(scale * matrix)
        tolerance = 1e-13 * max(np.linalg.norm(matrix, 2), 1)
        assert_allclose(values / scale, np.linalg.eigvalsh(matrix)[::-1], rtol=0, atol=tolerance)
        assert_allclose(vectors.T * (values / scale) @ vectors, matrix, rtol=0, atol=tolerance)
        assert skew(vectors) < 1e-13
