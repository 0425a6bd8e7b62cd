"""Each tracker's accuracy on six kinds of stream, and its cost for one update."""

import argparse

import numpy as np
from common import print_table, timings
from tracker_speed import feeding

from ltvid import chordal_distance
from ltvid.trackers import NAMES, build

SIZE, RANK, WINDOW, NOISE = 100, 5, 50, 0.01
STREAMS = ("Steady", "Drift", "30% missing", "5% outliers", "Spikes", "Jump")


def stream(kind, seed, length, size=SIZE, rank=RANK):
    """Return the true bases (time, n, k) and the vectors (n, time).

    Whatever spoils the stream spares the first window, which gives the trackers their start.
    """
    rng = np.random.default_rng(seed)
    start, towards = np.hsplit(np.linalg.qr(rng.normal(size=(size, 2 * rank)))[0], 2)
    time = np.arange(length)
    turns = {"Drift": 0.001 * time, "Jump": 0.5 * (time >= length // 2)}
    angles = turns.get(kind, 0 * time)[:, None, None]
    truths = start * np.cos(angles) + towards * np.sin(angles)
    columns = np.einsum("tnk,tk->nt", truths, rng.normal(size=(length, rank)))
    columns += NOISE * rng.normal(size=columns.shape)
    later = columns[:, WINDOW:]
    if kind == "30% missing":
        later[rng.random(later.shape) < 0.3] = np.nan
    elif kind == "5% outliers":
        later += (rng.random(later.shape) < 0.05) * rng.choice([-3, 3], later.shape)
    elif kind == "Spikes":
        later[:, ::100] += 3 * rng.normal(size=later[:, ::100].shape)
    return truths, columns


def started(name, columns, rank):
    first = columns[:, :WINDOW]
    return build(name, np.linalg.svd(first, full_matrices=False)[0][:, :rank], WINDOW, first)


def mean_error(name, truths, columns):
    """The mean chordal distance from the truth, at every fifth vector of the second half."""
    tracker, errors = started(name, columns, RANK), []
    for time in range(WINDOW, len(truths)):
        tracker.update(columns[:, time])
        if time >= len(truths) // 2 and time % 5 == 0:
            errors.append(chordal_distance(tracker.basis, truths[time]))
    return np.mean(errors)


def costs(size, rank, rounds):
    """Seconds for each tracker's update on a steady stream, and for one eigh."""
    columns = stream("Steady", 0, 3 * WINDOW, size, rank)[1]
    calls = {name: feeding(started(name, columns, rank), columns) for name in NAMES}
    return timings(calls, rounds=rounds, repeats=48)  # Four of ReProCS's blocks.


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one short run, not five long ones")
    quick = parser.parse_args().quick
    seeds, length, rounds = (1, 120, 1) if quick else (5, 1000, 9)
    errors = {name: [] for name in NAMES}
    for kind in STREAMS:
        runs = [stream(kind, seed, length) for seed in range(seeds)]
        for name in NAMES:
            errors[name].append(np.mean([mean_error(name, *run) for run in runs]))
    print_table(
        ["Tracker", *STREAMS],
        [[name, *(f"{error:.3f}" for error in row)] for name, row in errors.items()],
        f"Mean chordal distance from the truth; n = {SIZE}, k = {RANK}, T = {WINDOW}",
    )
    seconds = {f"n = {size}, µs": costs(size, RANK, rounds) for size in (20, SIZE, 4096)}
    print_table(
        ["Tracker", *seconds],
        [[name, *(round(1e6 * at[name]) for at in seconds.values())] for name in [*NAMES, "eigh"]],
        f"Mean time for one update; k = {RANK}, T = {WINDOW}",
    )
