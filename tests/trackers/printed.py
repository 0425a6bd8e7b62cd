"""The algorithms as printed, in plain NumPy: the oracle for accuracy and the baseline for speed."""

import numpy as np


def exponential(basis, tangent):
    left, angles, right = np.linalg.svd(tangent, full_matrices=False)
    return (basis @ right.T * np.cos(angles) + left * np.sin(angles)) @ right


def worst_subspace(basis, nominal, radius, tolerance=1e-12):
    """Bisect for λ*, with one dense eigendecomposition at each trial."""
    width = nominal.shape[1]
    centre, estimate = nominal @ nominal.T, basis @ basis.T

    def leading(multiplier):
        return np.linalg.eigh(multiplier * centre - estimate)[1][:, -width:]

    low, high = 0.0, 2 + np.sqrt(basis.shape[1]) / radius
    while high - low > tolerance:
        middle = (low + high) / 2
        if width - np.sum((nominal.T @ leading(middle)) ** 2) > radius**2:
            low = middle
        else:
            high = middle
    return leading(high), high


def gerost_step(basis, window, nominal_dim, radius, iterations, step_size, tolerance=1e-12):
    """Return the new basis, with λ* and the cost in the last iteration."""
    nominal = np.linalg.svd(window, full_matrices=False)[0][:, :nominal_dim]
    for _ in range(iterations):
        worst, multiplier = worst_subspace(basis, nominal, radius, tolerance)
        cost = np.sum((worst - basis @ (basis.T @ worst)) ** 2)
        pull = worst @ (worst.T @ basis)
        basis = exponential(basis, 2 * step_size * (pull - basis @ (basis.T @ pull)))
    return basis, multiplier, cost


def great_step(basis, window, iterations, step_size=None):
    step_size = step_size or 1 / (4 * np.linalg.norm(window, 2) ** 2)
    for _ in range(iterations):
        pull = window @ (window.T @ basis)
        basis = exponential(basis, 2 * step_size * (pull - basis @ (basis.T @ pull)))
    return basis
