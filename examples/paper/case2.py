"""The GeRoST paper's case 2: a square that wanders over a rotating background of rank 5.

The script prints the tables and writes four figures: the tracking error, the ROC curves, ρ and λ*
over time, and frame 250.
"""

import argparse
import runpy
import time
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ltvid import GRASTA, GREAT, GROUSE, FlagTracker, GeRoST, ReProCS, Separator, chordal_distance

print_table = runpy.run_path(Path(__file__).parents[1] / "benchmarks/common.py")["print_table"]

SIDE, FRAMES, SQUARE, INTENSITY, NOISE = 64, 300, 10, 5.0, 0.01
FIRST, CLEAR = 10, 50  # Frames that give the first basis, and frames without the square.
RANK, NOMINAL_DIM, WINDOW, ITERATIONS, STEP = 5, 7, 30, 5, 0.02  # k, d, T, K, α
OUTLIER = 1.0  # The soft threshold on a pixel's residual.
PRINTED = {"GeRoST": "0.989", "GRASTA": "0.995", "GREAT": "0.932"}
DRAWN = [*PRINTED, "GeRoST, cleaned"]


class Run(NamedTuple):
    """What one method gives for each frame after the first ten."""

    backgrounds: np.ndarray
    errors: np.ndarray
    radii: np.ndarray
    multipliers: np.ndarray
    seconds: float  # The median for one update.


def simulate(seed, length):
    """Return the frames (time, pixel), the square's pixels, and the true bases."""
    rng = np.random.default_rng(seed)
    start, turn = np.hsplit(np.linalg.qr(rng.standard_normal((SIDE**2, 2 * RANK)))[0], 2)
    angles = 0.5 * np.sin(2 * np.pi * np.arange(1, length + 1) / FRAMES)
    bases = [start * np.cos(angle) + turn * np.sin(angle) for angle in angles]
    squares, corner = np.zeros((length, SIDE, SIDE), dtype=bool), np.array([20, 20])
    for square in squares[CLEAR:]:
        square[corner[0] : corner[0] + SQUARE, corner[1] : corner[1] + SQUARE] = True
        corner = np.clip(corner + rng.integers(-3, 4, 2), 0, SIDE - SQUARE)
    squares = squares.reshape(length, -1)
    backgrounds = np.array([basis @ rng.normal(0, 10, RANK) for basis in bases])
    return backgrounds + INTENSITY * squares + rng.normal(0, NOISE, squares.shape), squares, bases


def trackers(first):
    """Each method's tracker, started from the first frames (pixel, time)."""
    basis = np.linalg.svd(first, full_matrices=False)[0][:, :RANK]
    shared = {"window": WINDOW, "iterations": ITERATIONS, "history": first}

    def gerost(**changes):
        paper = {"nominal_dim": NOMINAL_DIM, "radius": "adaptive", "step_size": STEP}
        return GeRoST(basis, **shared | paper | changes)

    return {
        "GeRoST": gerost(),
        "GRASTA": GRASTA(basis),
        "GREAT": GREAT(basis, **shared),
        "GeRoST, cleaned": gerost(),
        "GREAT, cleaned": GREAT(basis, **shared),
        "GROUSE": GROUSE(basis),
        "ReProCS": ReProCS(basis, window=WINDOW, history=first),
        "Flag": FlagTracker(basis, **shared),
        "GeRoST, step 0.002": gerost(step_size=0.002),
        "GeRoST, default step": gerost(step_size=None),
        "GeRoST, radius 0": gerost(radius=0.0),
    }


def background_of(frame, basis):
    """Five rounds of projection and soft-thresholding."""
    sparse = 0.0
    for _ in range(5):
        background = basis @ ((frame - sparse) @ basis)
        residual = frame - background
        sparse = residual - residual.clip(-OUTLIER, OUTLIER)
    return background


def follow(tracker, frames, bases, clean):
    """Learn from each frame, then split it. Cleaning puts the model's values in for outliers."""
    rows, seconds = [], []
    for frame, truth in zip(frames[FIRST:], bases[FIRST:], strict=True):
        vector = frame
        if clean:
            expected = background_of(frame, tracker.basis)
            vector = np.where(np.abs(frame - expected) > OUTLIER, expected, frame)
        began = time.thread_time()
        tracker.update(vector)
        seconds.append(time.thread_time() - began)
        basis = tracker.basis
        ball = [getattr(tracker, name, np.nan) for name in ("radius", "multiplier")]
        rows.append([background_of(frame, basis), chordal_distance(basis, truth), *ball])
    return Run(*map(np.array, zip(*rows, strict=True)), float(np.median(seconds)))


def roc(frames, squares, backgrounds):
    """The false and true positive rates of |frame − background|, in the frames with the square."""
    scores = np.abs(frames[CLEAR:] - backgrounds[CLEAR - len(frames) :]).ravel()
    positive = squares[CLEAR:].ravel()
    inside, outside = np.sort(scores[positive])[::-1], np.sort(scores[~positive])
    false = 1 - np.searchsorted(outside, inside) / len(outside)
    return false, np.arange(1, len(inside) + 1) / len(inside)


def auc(frames, squares, backgrounds):
    """The chance that a pixel of the square outscores one of the background."""
    return 1 - float(roc(frames, squares, backgrounds)[0].mean())


def draw(frames, squares, runs, folder):
    numbers = np.arange(FIRST + 1, len(frames) + 1)
    options = {"figsize": (7, 4), "layout": "constrained"}
    figures = {}

    figures["tracking_error"], axes = plt.subplots(**options)
    for name in DRAWN:
        axes.plot(numbers, runs[name].errors, label=name)
    axes.axvline(CLEAR + 1, color="grey", linewidth=0.8, label="The square enters")
    axes.set(xlabel="Frame", ylabel="Chordal distance to the true subspace", ylim=0)
    figures["tracking_error"].legend(loc="outside lower center", ncols=3, frameon=False)

    figures["roc"], axes = plt.subplots(**options)
    for name, style in zip(DRAWN, ["-", "-", "-", "--"], strict=True):
        false, true = roc(frames, squares, runs[name].backgrounds)
        label = f"{name}, AUC {1 - false.mean():.3f}"
        axes.plot([0, *false, 1], [0, *true, 1], style, label=label)
    axes.set(xlabel="False positive rate", ylabel="True positive rate")
    axes.legend(loc="lower right")

    figures["radius_and_multiplier"], (upper, lower) = plt.subplots(2, sharex=True, **options)
    upper.plot(numbers, runs["GeRoST"].radii)
    upper.set(ylabel="Radius ρ", ylim=(0, 0.3))
    lower.plot(numbers, runs["GeRoST"].multipliers)
    lower.axhline(2, color="grey", linestyle=":")
    lower.set(xlabel="Frame", ylabel="Multiplier λ*")

    number = min(250, len(frames))
    frame, square = frames[number - 1], INTENSITY * squares[number - 1]
    backgrounds = {"Truth": frame - square}
    backgrounds |= {name: runs[name].backgrounds[number - 1 - FIRST] for name in DRAWN}
    figure, grid = plt.subplots(2, len(backgrounds), figsize=(11, 4.6), layout="constrained")
    for (upper, lower), (name, background) in zip(grid.T, backgrounds.items(), strict=True):
        for axes, values in (upper, background), (lower, frame - background):
            image = axes.imshow(values.reshape(SIDE, SIDE), cmap="gray", vmin=-1, vmax=INTENSITY)
            axes.set(xticks=[], yticks=[])
        upper.set_title(name)
    grid[0, 0].set_ylabel("Background")
    grid[1, 0].set_ylabel("Foreground")
    figure.colorbar(image, ax=grid, shrink=0.8)
    figure.suptitle(f"Frame {number}")
    figures["frame"] = figure

    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=130)
        print(f"Wrote {folder / name}.png")


def study(seed, length):
    """Return each method's AUC, mean error and seconds, and what the figures need."""
    frames, squares, bases = simulate(seed, length)
    runs = {
        name: follow(tracker, frames, bases, clean=name.endswith("cleaned"))
        for name, tracker in trackers(frames[:FIRST].T).items()
    }
    scores = {
        name: (
            auc(frames, squares, run.backgrounds),
            run.errors[CLEAR - FIRST :].mean(),
            run.seconds,
        )
        for name, run in runs.items()
    }
    results = Separator().run(frames.reshape(-1, SIDE, SIDE))
    backgrounds = np.array([result.background.ravel() for result in results])
    scores["ltvid.separate"] = (auc(frames, squares, backgrounds), np.nan, np.nan)
    return scores, (frames, squares, {name: runs[name] for name in DRAWN})


def report(scores, run):
    """Print the tables, from each seed's scores and from one run of GeRoST."""
    rows = []
    for name in scores[0]:
        areas, errors, seconds = np.transpose([found[name] for found in scores])
        row = [f"{areas.mean():.4f}", f"{areas.min():.4f} to {areas.max():.4f}"]
        row += ["" if np.isnan(x) else x for x in (errors.mean(), 1e3 * np.median(seconds))]
        rows.append([name, PRINTED.get(name, ""), *row])
    header = ["Method", "Printed AUC", "AUC", "Range", "Subspace error", "ms an update"]
    print_table(header, rows, f"From frame {CLEAR + 1} on, over {len(scores)} seed(s)")
    rows = [
        [name, np.median(run.radii[at]), np.median(values), f"{np.mean(values > 2):.0%}"]
        for name, at in [("Before", slice(CLEAR - FIRST)), ("With", slice(CLEAR - FIRST, None))]
        for values in [run.multipliers[at]]
    ]
    print_table(["The square", "Median ρ", "Median λ*", "λ* > 2"], rows, "GeRoST, first seed")
    print()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("case2"), help="folder for the figures")
    parser.add_argument("--seeds", type=int, default=3, help="videos (default 3)")
    parser.add_argument("--quick", action="store_true", help="one video of 60 frames")
    options = parser.parse_args()
    if options.seeds < 1:
        parser.error("--seeds must be at least 1")
    seeds, length = (1, 60) if options.quick else (options.seeds, FRAMES)
    options.out.mkdir(parents=True, exist_ok=True)
    with threadpool_limits(1):
        studies = [study(seed, length) for seed in tqdm(range(seeds), unit="video", disable=None)]
    frames, squares, runs = studies[0][1]
    report([scores for scores, _ in studies], runs["GeRoST"])
    draw(frames, squares, runs, options.out)


if __name__ == "__main__":
    main()
