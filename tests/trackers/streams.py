"""Streams with a known subspace."""

import numpy as np


def subspace(rng, size, rank):
    return np.linalg.qr(rng.normal(size=(size, rank)))[0]


def near(rng, basis, distance):
    """A basis about `distance` away."""
    return np.linalg.qr(basis + distance * rng.normal(size=basis.shape) / basis.size**0.5)[0]


def stream(rng, basis, length, noise=0.0):
    size, rank = basis.shape
    return basis @ rng.normal(size=(rank, length)) + noise * rng.normal(size=(size, length))


def skew(basis):
    """How far the columns are from orthonormal."""
    return np.abs(basis.T @ basis - np.eye(basis.shape[1])).max()


def drifting(rng, basis, length, drift):
    """Bases along a geodesic, each at most `drift` from the last. Needs n >= 2k."""
    rank = basis.shape[1]
    towards = np.linalg.qr(np.hstack([basis, rng.normal(size=basis.shape)]))[0][:, rank:]
    angles = drift / rank**0.5 * np.arange(length)
    return [basis * np.cos(angle) + towards * np.sin(angle) for angle in angles]
