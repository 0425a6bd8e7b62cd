"""Time one update of GeRoST and GREAT, from the size of the paper's case 1 to 100,000 entries."""

import argparse
import itertools
import runpy
import tracemalloc
from pathlib import Path

import numpy as np
from common import print_table, spring, timings

from ltvid import GREAT, GeRoST, hankel

gerost_step = runpy.run_path(Path(__file__).parents[2] / "tests/trackers/printed.py")["gerost_step"]


def feeding(tracker, columns):
    """A call that gives the tracker its next vector."""
    vectors = itertools.cycle(np.ascontiguousarray(columns.T))
    return lambda: tracker.update(next(vectors))


def case_1(rounds):
    columns = hankel(spring(0.2, seed=0), 10)
    columns /= columns.std(axis=1, keepdims=True)
    start = np.linalg.svd(columns[:, :300], full_matrices=False)[0][:, :13]
    shared = {"window": 100, "history": columns[:, 200:300]}
    trackers = {
        "GeRoST, default step": GeRoST(start, nominal_dim=16, **shared),
        "GeRoST, step 0.02": GeRoST(start, nominal_dim=16, step_size=0.02, **shared),
        "GREAT": GREAT(start, **shared),
    }
    calls = {name: feeding(tracker, columns[:, 300:]) for name, tracker in trackers.items()}
    printed = "Algorithm 1 as printed"
    calls[printed] = lambda: gerost_step(start, columns[:, 300:400], 16, 0.2, 3, 0.02, 1e-6)
    seconds = timings(calls, rounds=rounds)
    unit = seconds.pop("eigh")
    print_table(
        ["Update", "µs", "eigh", "Times faster than printed"],
        [
            [name, round(1e6 * taken), taken / unit, seconds[printed] / taken]
            for name, taken in seconds.items()
        ],
        f"n = 20, k = 13, d = 16, T = 100, K = 3; one eigh takes {1e6 * unit:.0f} µs",
    )


def long_vectors(size, rounds):
    """One row of the table: GeRoST's time and memory, then GREAT's time."""
    rng = np.random.default_rng(0)
    truth = np.linalg.qr(rng.normal(size=(size, 5)))[0]
    columns = truth @ rng.normal(0, 10, (5, 45)) + rng.normal(0, 0.01, (size, 45))
    window = np.ascontiguousarray(columns[:, :30])
    shared = {"window": 30, "iterations": 5, "history": window}

    tracemalloc.start()
    gerost = GeRoST(truth, nominal_dim=7, radius="adaptive", **shared)
    gerost.run(columns[:, 30:])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    calls = {
        "gerost": feeding(gerost, columns),
        "great": feeding(GREAT(truth, **shared), columns),
        "svd": lambda: np.linalg.svd(window, full_matrices=False),
    }
    seconds = timings(calls, rounds=rounds, repeats=max(2, 100_000 // size))
    taken = seconds["gerost"]
    speed = [1e3 * taken, taken / seconds["svd"], 1e9 * taken / size]
    return [size, *speed, round(peak / size), 1e3 * seconds["great"]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one round, and n = 4096 only")
    quick = parser.parse_args().quick
    case_1(1 if quick else 15)
    print_table(
        ["n", "GeRoST, ms", "Share of a thin SVD", "ns an entry", "Bytes an entry", "GREAT, ms"],
        [
            long_vectors(size, 1 if quick else 7)
            for size in ([4096] if quick else [4096, 20_000, 100_000])
        ],
        "k = 5, d = 7, T = 30, K = 5",
    )
