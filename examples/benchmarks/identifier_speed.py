"""The cost of one update and forecast, in units of one 20×20 `eigh`, and of a large model."""

import argparse
import resource
import time
from pathlib import Path

import numpy as np
from common import eigh_seconds, error, print_table, spring
from scipy.io import loadmat
from threadpoolctl import threadpool_limits

import ltvid
from ltvid.plants import random_plant

PINNED = {"tracker": "gerost", "past": 5, "order": 3, "memory": 100, "predictor": "conditional"}


def costs(data, horizon=5, **options):
    """Return the mean, median, 99.9th percentile and worst step, then the mean in µs."""
    model = ltvid.Identifier(len(data.inputs), len(data.outputs), horizon, **options)
    model.fit(data[: model.warm_up])
    seconds, units = [], []
    for t in range(model.warm_up, len(data) - horizon):
        if t % 1000 == model.warm_up:
            units.append(eigh_seconds())
        u, y, future = (
            data.inputs[:, t],
            data.outputs[:, t],
            data.inputs[:, t + 1 : t + 1 + horizon],
        )
        began = time.thread_time()
        model.update(u, y)
        model.predict(future)
        seconds.append(time.thread_time() - began)
    figures = np.array([np.mean(seconds), *np.percentile(seconds, [50, 99.9, 100])])
    return [*figures / np.median(units), round(1e6 * figures[0])]


def structure(folder):
    table = loadmat(Path(folder, "flexibleStructure.mat"))["flexibleStructure"].T
    data, began = ltvid.Trajectory(table[:2], table[2:]), time.perf_counter()
    result = ltvid.replay(ltvid.Identifier(2, 28), data)
    row = [len(data), time.perf_counter() - began]
    row += [resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3]
    row += [error(result["prediction"], data), 100 * float(result["fault"].mean("time").max())]
    header = ["Samples", "Seconds", "Peak memory, MB", "Error", "Most flagged, %"]
    print_table(header, [row], "flexibleStructure.mat: 2 inputs, 28 outputs")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("records", nargs="?", help="folder of the measured records")
    parser.add_argument("--quick", action="store_true", help="300 samples, not 10,000")
    options = parser.parse_args()
    samples = 300 if options.quick else 10_000
    single, double = (
        spring(0.036, 0, samples),
        random_plant(4, 2, 2, noise=0.1, seed=0).simulate(samples),
    )
    with threadpool_limits(1):
        rows = [
            ["Default", *costs(single)],
            ["Default, horizon 15", *costs(single, 15)],
            ["refine=False", *costs(single, refine=False)],
            ["All pinned", *costs(single, **PINNED)],
            [
                "All pinned, pseudo-inverse",
                *costs(single, **PINNED | {"predictor": "pseudo-inverse"}),
            ],
            ["Default, 2 inputs, 2 outputs", *costs(double)],
        ]
        print_table(["", "Mean", "Median", "99.9%", "Worst", "Mean, µs"], rows, "Cost in eigh")
        if options.records:
            structure(options.records)


if __name__ == "__main__":
    main()
