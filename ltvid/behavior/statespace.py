"""The windows that a state-space model can produce, computed without powers of A."""

from typing import Any

import numpy as np

from ltvid import _checks
from ltvid._types import Array

Matrices = tuple[Array, Array, Array, Array]


def matrices(sys: Any) -> Matrices:
    """Return (A, B, C, D) of a discrete-time model or a tuple, with shapes that agree."""
    if hasattr(sys, "dt") and not sys.dt:
        raise ValueError(
            f"sys has dt={sys.dt}, but must be in discrete time; convert it with sys.sample(dt)."
        )
    parts = [getattr(sys, name) for name in "ABCD"] if hasattr(sys, "A") else sys
    if not isinstance(parts, tuple | list) or len(parts) != 4:
        raise TypeError(
            f"sys is a {type(sys).__name__}, but must be a discrete-time StateSpace or a tuple "
            "(A, B, C, D); control.ss converts a transfer function."
        )
    a, b, c, d = (_checks.numbers(name, part) for name, part in zip("ABCD", parts, strict=True))
    a, c = np.atleast_2d(a, c)
    b = b.reshape(-1, 1) if b.ndim < 2 else b
    shape = (len(c), b.shape[1])
    if d.ndim < 2 and (d.size == np.prod(shape) or not d.any()):
        d = np.resize(d, shape)
    states = len(a)
    fitting = [(states, states), (states, shape[1]), (shape[0], states), shape]
    if [part.shape for part in (a, b, c, d)] != fitting:
        raise ValueError(
            f"A, B, C and D have shapes {a.shape}, {b.shape}, {c.shape} and {d.shape}, but must "
            "be (states, states), (states, inputs), (outputs, states) and (outputs, inputs)."
        )
    if not all(np.isfinite(part).all() for part in (a, b, c, d)):
        raise ValueError("A, B, C and D must be finite.")
    return a, b, c, d


def balanced(a: Array, b: Array, c: Array, d: Array) -> tuple[Matrices, Array]:
    """Choose units in which every channel and state matters about equally.

    Returns the model in those units, and the unit of each channel, inputs first.
    """
    contracted = a / np.abs(np.linalg.eigvals(a)).max(initial=1.0)
    seen, response = np.abs(c), c
    for _ in range(len(a) - 1):
        response = response @ contracted
        seen = np.maximum(seen, np.abs(response))
    gain = seen @ np.abs(b) + np.abs(d)
    input_unit = np.ones(b.shape[1])
    for _ in range(4):
        output_unit = _or(gain @ input_unit, _or(seen.sum(axis=1), 1.0))
        input_unit = 1 / _or((gain.T / output_unit).max(axis=1), 1.0)
    visibility = (seen.T / output_unit).max(axis=1)
    kept = visibility > 1e-14 * visibility.max(initial=0.0)
    weight = visibility[kept, None]
    model = (
        weight * a[np.ix_(kept, kept)] / weight.T,
        weight * b[kept] * input_unit,
        c[:, kept] / weight.T / output_unit[:, None],
        d * input_unit / output_unit[:, None],
    )
    return model, np.concatenate([input_unit, output_unit])


def window_basis(a: Array, b: Array, c: Array, d: Array, depth: int) -> Array:
    """An orthonormal basis of all windows of `depth` samples of a balanced model."""
    observable, added = _observable(a, c)
    a, b, c = observable.T @ a @ observable, observable.T @ b, c @ observable
    outputs, inputs = d.shape
    system = np.block([[c, d], [a, b]])
    # The columns span (samples so far, present state). Orthonormalising after every sample
    # keeps an unstable mode from swamping the others, as it does in the observability matrix.
    basis = np.eye(len(a))
    for sample in range(depth):
        done = sample * (inputs + outputs)
        known = basis.shape[1]
        grown = np.zeros((len(basis) + inputs, known + inputs))
        grown[: len(basis), :known] = basis
        grown[len(basis) :, known:] = np.eye(inputs)
        basis = np.linalg.qr(
            np.vstack([grown[:done], grown[len(basis) :], system @ grown[done:]])
        ).Q
    rows = np.arange(depth * (inputs + outputs)).reshape(depth, -1)
    windows = basis[np.concatenate([rows[:, :inputs].ravel(), rows[:, inputs:].ravel()])]
    rank = inputs * depth + sum(added[:depth])
    return np.asarray(np.linalg.svd(windows, full_matrices=False).U[:, :rank], dtype=np.float64)


def _observable(a: Array, c: Array) -> tuple[Array, list[int]]:
    """A basis of the observable states, and how many more of them each sample reveals."""
    basis = np.empty((len(a), 0))
    added: list[int] = []
    fresh, size = c.T, np.linalg.norm(c)
    while basis.shape[1] < len(a):
        for _ in range(2):  # Once leaves rounding errors along the basis.
            fresh = fresh - basis @ (basis.T @ fresh)
        directions, values, _ = np.linalg.svd(fresh, full_matrices=False)
        directions = directions[:, values > 1e-10 * size]
        if not directions.size:
            break
        added.append(directions.shape[1])
        basis = np.hstack([basis, directions])
        fresh, size = a.T @ directions, np.linalg.norm(a)
    return basis, added


def _or(values: Array, fallback: Array | float) -> Array:
    return np.where(values > 0, values, fallback)
