"""The GeRoST paper's case 1: forecasts of a drifting spring after a sensor fault.

Each training seed gives 600 steps. Fifty test runs of 300 steps go on from that one state, each
with a spike at its step 80. The script prints the tables and writes case1.png.
"""

import argparse
import copy
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ltvid import GREAT, GeRoST
from ltvid.plants import MassSpringDamper
from ltvid.trackers._ball import robust_step
from ltvid.trackers._window import leading_subspace
from ltvid.trackers.great import descend

print_table = runpy.run_path(Path(__file__).parents[1] / "benchmarks/common.py")["print_table"]

DEPTH, HORIZON = 10, 5
RANK, NOMINAL_DIM, WINDOW, ITERATIONS = 13, 16, 100, 3  # k, d, T, K
NOISE, SPIKE = 0.2, 4.0
FIRST, TRAINING, TEST, FAULT = 300, 600, 300, 80  # steps
STEPS = np.arange(1, TEST - HORIZON + 1)  # The test steps after which a forecast is made.
PRINTED = {"GREAT": "5.480 ± 11.877", "GeRoST, authors' protocol": "1.680 ± 1.324"}


class AuthorsProtocol(GeRoST):
    """GeRoST as the authors' code runs it: a step of 1/L where λ* > 2, and else GREAT's step.

    The radius is 0.2 in training. In testing it comes from the window's singular values.
    """

    testing, robust_steps = False, 0

    def _learn(self, vector):
        window, radius = self._window, 0.2
        window.push(vector)
        values = self.singular_values
        if self.testing:
            ratio = min(values[RANK] / values[RANK - 1], 0.95)
            radius = np.sqrt(2) * ratio / (1 - ratio) + np.sqrt(NOMINAL_DIM - RANK) / 2
        nominal = leading_subspace(window.rows, window.moment, NOMINAL_DIM)[0]
        for _ in range(ITERATIONS):
            multiplier = robust_step(self._basis, nominal, radius, 1, 0.0, True)[1]
            if multiplier > 2:
                gap = max(multiplier - 2, 0.01)
                step = 1 / (4 * (1 + 1 / gap) + 4 * np.sqrt(NOMINAL_DIM) / gap**2)
                self._basis = robust_step(self._basis, nominal, radius, 1, step, True)[0]
                self.robust_steps += self.testing
            else:
                step = 1 / (4 * values[0] ** 2)
                self._basis = descend(self._basis, window.rows, window.moment, 1, step)


def columns_of(signals):
    """The Hankel columns of (force, position): ten forces above ten positions."""
    return np.vstack([sliding_window_view(signal, DEPTH).T for signal in signals])


def trained(columns):
    """The trackers, started from the first 300 steps and run over the next 300."""
    first, rest = np.hsplit(columns, [FIRST - DEPTH + 1])
    basis = np.linalg.svd(first, full_matrices=False)[0][:, :RANK]
    shared = {"window": WINDOW, "iterations": ITERATIONS, "history": first}
    fixed = {"nominal_dim": NOMINAL_DIM, "step_size": 0.02, **shared}
    trackers = {
        "GREAT": GREAT(basis, **shared),
        "GeRoST, authors' protocol": AuthorsProtocol(basis, nominal_dim=NOMINAL_DIM, **shared),
        "GeRoST, radius 0.2": GeRoST(basis, radius=0.2, **fixed),
        "GeRoST, radius 0": GeRoST(basis, radius=0.0, **fixed),
    }
    for tracker in trackers.values():
        tracker.run(rest)
    trackers["GeRoST, authors' protocol"].testing = True
    return trackers


def forecasts(tracker, columns):
    """Learn from each column, then complete the one five steps later by the pseudo-inverse."""
    bases = np.empty((len(STEPS), 2 * DEPTH, RANK))
    for index in range(len(STEPS)):
        tracker.update(columns[:, index])
        bases[index] = tracker.basis
    rows, known = bases[:, :-HORIZON], columns[:-HORIZON, HORIZON:].T[:, :, None]
    weights = np.linalg.solve(rows.mT @ rows, rows.mT @ known)  # pinv(rows) @ known, but faster.
    return (bases[:, -HORIZON:] @ weights)[:, :, 0]


def study(seed, runs, progress):
    """Return each method's errors (run, step), and how many test iterations were robust."""
    rng = np.random.default_rng(seed)
    plant = MassSpringDamper()

    def record(plant, steps):
        force = rng.standard_normal(steps)
        position = plant.simulate(force).outputs[0]
        return np.array([force, position + rng.normal(0, NOISE, steps)]), position

    training = record(plant, TRAINING)[0]
    mean, scale = (of(training[:, :FIRST], axis=1, keepdims=True) for of in (np.mean, np.std))
    trackers = trained(columns_of((training - mean) / scale))
    errors, robust = {}, 0
    for _ in range(runs):
        test, position = record(copy.deepcopy(plant), TEST)
        test[1, FAULT - 1] += rng.normal(0, SPIKE)
        columns = columns_of((np.hstack([training[:, 1 - DEPTH :], test]) - mean) / scale)
        copies = copy.deepcopy(trackers)
        made = {name: mean[1] + scale[1] * forecasts(one, columns) for name, one in copies.items()}
        made |= {"Zero forecast": 0.0, "True plant": sliding_window_view(position[1:], HORIZON)}
        measured = sliding_window_view(test[1, 1:], HORIZON)
        for name, forecast in made.items():
            error = np.linalg.norm(forecast - measured, axis=1) / np.linalg.norm(measured, axis=1)
            errors.setdefault(name, []).append(error)
        robust += copies["GeRoST, authors' protocol"].robust_steps
        progress.update()
    return {name: np.array(rows) for name, rows in errors.items()}, robust


def report(errors):
    """Print the tables. Each method's errors have shape (seed, run, step)."""
    rows = []
    for name, values in errors.items():
        before, after = values[..., STEPS < FAULT - HORIZON], values[..., STEPS > FAULT]
        spread = f"{after.mean():.2f} ± {after.std():.2f}"
        rows.append([name, PRINTED.get(name, ""), spread, np.median(after), before.mean()])
    header = ["Method", "Printed", "After the fault", "Median", "Before the fault"]
    print_table(header, rows, "Relative forecast error: mean ± deviation over all runs and steps")
    means = {name: values[..., STEPS > FAULT].mean(axis=(1, 2)) for name, values in errors.items()}
    header = ["Method", *(f"Seed {seed}" for seed in range(len(means["GREAT"])))]
    rows = [[name, *values] for name, values in means.items()]
    print_table(header, rows, "Mean error after the fault, for each training seed")


def draw(errors, path):
    """Plot each of the two protocols beside GREAT."""
    runs = {name: values.reshape(-1, len(STEPS)) for name, values in errors.items()}
    figure, panels = plt.subplots(2, figsize=(9, 7), sharex=True, layout="constrained")
    for axes, rival in zip(
        panels, ["GeRoST, authors' protocol", "GeRoST, radius 0.2"], strict=True
    ):
        for name, colour in [("GREAT", "C0"), (rival, "C1")]:
            band = np.quantile(runs[name], [0.25, 0.75], axis=0)
            axes.fill_between(STEPS, *band, color=colour, alpha=0.2, linewidth=0)
            axes.plot(STEPS, runs[name].mean(axis=0), colour, label=name)
        for name, style in [("Zero forecast", "k--"), ("True plant", "k:")]:
            axes.plot(STEPS, runs[name].mean(axis=0), style, label=name, linewidth=1)
        axes.axvline(FAULT, color="grey", linewidth=0.8, label="Sensor spike")
        axes.set(ylabel="Relative forecast error", yscale="log", xlim=(0, TEST))
        axes.set_yticks([1, 2, 5, 10, 20, 50], labels=[1, 2, 5, 10, 20, 50])
        axes.legend(loc="upper right", frameon=False)
    panels[0].set_title(f"Mean and quartiles of {len(runs['GREAT'])} runs")
    panels[1].set_xlabel("Test step")
    figure.savefig(path, dpi=130)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("case1"), help="folder for the figure")
    parser.add_argument("--seeds", type=int, default=5, help="training seeds (default 5)")
    parser.add_argument("--quick", action="store_true", help="one seed and two runs")
    options = parser.parse_args()
    if options.seeds < 1:
        parser.error("--seeds must be at least 1")
    seeds, runs = (1, 2) if options.quick else (options.seeds, 50)
    options.out.mkdir(parents=True, exist_ok=True)
    with threadpool_limits(1), tqdm(total=seeds * runs, unit="run", disable=None) as progress:
        studies, robust = zip(*(study(seed, runs, progress) for seed in range(seeds)), strict=True)
    errors = {name: np.array([found[name] for found in studies]) for name in studies[0]}
    report(errors)
    total = seeds * runs * len(STEPS) * ITERATIONS
    print(f"\nThe authors' protocol took the robust step in {sum(robust)} of {total:,} iterations.")
    draw(errors, options.out / "case1.png")
    print(f"Wrote {options.out / 'case1.png'}")


if __name__ == "__main__":
    main()
