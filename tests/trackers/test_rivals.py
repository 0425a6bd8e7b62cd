"""Each of the other trackers on a problem that its method is known to solve."""

import numpy as np
import pytest
from scipy.optimize import linprog

from ltvid import GRASTA, GREAT, GROUSE, FlagTracker, ReProCS, chordal_distance
from ltvid.trackers._sparse import sparse_fit
from tests.trackers.streams import near, stream, subspace


def error_after(tracker, columns, truth):
    tracker.run(columns)
    return chordal_distance(tracker.basis, truth)


def with_outliers(rng, columns, share):
    return columns + (rng.random(columns.shape) < share) * rng.choice([-3, 3], columns.shape)


def test_great_reaches_the_windows_singular_subspace():
    rng = np.random.default_rng(0)
    columns = stream(rng, subspace(rng, 15, 4), 30, noise=0.1)
    tracker = GREAT(subspace(rng, 15, 4), window=30, iterations=400, history=columns[:, :-1])
    assert error_after(tracker, columns[:, -1:], np.linalg.svd(columns)[0][:, :4]) < 1e-10


def test_grouse_completes_a_matrix_from_a_third_of_its_entries():
    rng = np.random.default_rng(1)
    truth = subspace(rng, 100, 4)
    columns = stream(rng, truth, 900)
    columns[rng.random(columns.shape) > 1 / 3] = np.nan
    assert error_after(GROUSE(subspace(rng, 100, 4), step_size=1), columns, truth) < 1e-8


def test_the_greedy_grouse_step_fits_its_vector():
    vector, tracker = np.arange(6.0), GROUSE(np.eye(6, 2), step_size=1)
    tracker.update(vector)
    assert tracker.basis @ (tracker.basis.T @ vector) == pytest.approx(vector)


@pytest.mark.parametrize("missing", [0, 0.3])
def test_grasta_finds_a_subspace_under_outliers_that_defeat_grouse(missing):
    rng = np.random.default_rng(2)
    truth, start = subspace(rng, 150, 3), subspace(rng, 150, 3)
    columns = with_outliers(rng, stream(rng, 10 * truth, 900), 0.1)
    columns[rng.random(columns.shape) < missing] = np.nan
    assert error_after(GRASTA(start), columns, truth) < 0.005
    assert error_after(GROUSE(start), columns, truth) > 0.3


@pytest.mark.parametrize("gaps", [0, 15])
def test_the_sparse_fit_solves_the_linear_program(gaps):
    rng = np.random.default_rng(3)
    basis, count = subspace(rng, 60, 4), 60 - gaps
    vector = with_outliers(rng, stream(rng, basis, 1, noise=0.01), 0.1)[:, 0]
    vector[count:] = np.nan
    best = linprog(
        np.r_[np.zeros(4), np.ones(2 * count)],
        A_eq=np.hstack([basis[:count], np.eye(count), -np.eye(count)]),
        b_eq=vector[:count],
        bounds=[(None, None)] * 4 + [(0, None)] * (2 * count),
    )
    fit = sparse_fit(basis, vector, 100, 1e-9)
    assert np.abs(vector - basis @ fit.weights)[:count].sum() == pytest.approx(best.fun, rel=1e-3)
    assert np.abs(basis.T @ fit.dual).max() < 1e-10


@pytest.mark.parametrize("threshold", [None, 1.5])
def test_reprocs_recovers_each_small_change_exactly_under_outliers(threshold):
    rng = np.random.default_rng(4)
    truth = subspace(rng, 100, 3)
    tracker = ReProCS(truth, window=40, threshold=threshold)
    for _ in range(2):
        truth = near(rng, truth, 0.2)
        columns = with_outliers(rng, stream(rng, 3 * truth, 350), 0.05)
        assert error_after(tracker, columns, truth) < 1e-6


def test_reprocs_holds_a_true_basis_while_nothing_changes():
    rng = np.random.default_rng(5)
    truth = subspace(rng, 100, 3)
    assert error_after(ReProCS(truth), stream(rng, truth, 300, noise=0.01), truth) < 1e-12


def test_the_flag_is_the_ordered_singular_subspaces():
    rng = np.random.default_rng(6)
    columns = stream(rng, subspace(rng, 12, 5) * [3, 3, 2, 1.3, 1.3], 60, noise=0.05)
    options = {"window": 60, "iterations": 3000, "history": columns[:, :-1]}
    tracker = FlagTracker(subspace(rng, 12, 5), dimensions=[2, 3, 5], **options)
    tracker.update(columns[:, -1])
    leading = np.linalg.svd(columns)[0]
    assert tracker.dimensions == (2, 3, 5)
    for size in tracker.dimensions:
        assert chordal_distance(tracker.basis[:, :size], leading[:, :size]) < 1e-8


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (GREAT, {"window": 2}, "at least 3 vectors"),
        (GROUSE, {"step_size": 2}, "at most 1"),
        (GRASTA, {"tolerance": -1}, "zero or more"),
        (ReProCS, {"threshold": 0}, "above zero"),
        (FlagTracker, {"dimensions": [1, 2]}, "end in 3"),
        (FlagTracker, {"dimensions": [2, 1, 3]}, "must rise"),
    ],
)
def test_impossible_settings(kind, options, message):
    with pytest.raises(ValueError, match=message):
        kind(np.eye(8, 3), **options)
