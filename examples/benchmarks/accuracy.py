"""Forecast errors beside tuned RLS-ARX, with each stage of the default removed in turn."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from common import error, geometric_mean, load_records, print_table, spring, targets, tuned_rls
from drifting import PLANTS
from threadpoolctl import threadpool_limits

import ltvid

HORIZON = 5
VARIANTS = {  # The options, and what is then taken out of the blend.
    "Paper's GeRoST": ({"tracker": "gerost"}, "paper"),
    "Paper's GREAT": ({"tracker": "great"}, "paper"),
    "Default": ({}, None),
    "No guard": ({"guard": False}, None),
    "No refinement": ({"refine": False}, None),
    "No uncut": ({}, "uncut"),
    "No tracker": ({}, "gerost"),
    "Leader alone": ({}, "blend"),
}


def forecasts(variant, data):
    """Return forecasts and deviations (time, step, output), and the share flagged as faults."""
    options, removed = VARIANTS[variant]
    outputs = len(data.outputs)
    if removed == "paper":
        options = options | {"past": 5, "order": 3 * outputs, "memory": 100}
        options |= {"predictor": "pseudo-inverse", "guard": False}
    model = ltvid.Identifier(len(data.inputs), outputs, HORIZON, **options)
    # No option removes these stages, so this reaches inside.
    blend = model._engine.bank.blend
    barred = [name.startswith(f"{removed}(") for name in model._engine.bank.names]
    if not any(barred) or model._engine.bank.starts[-1] > sum(barred):
        blend.probation[barred] = np.inf
    rows, flagged = np.full((2, len(data), HORIZON, outputs), np.nan), np.zeros(outputs)
    with warnings.catch_warnings(action="ignore", category=UserWarning), threadpool_limits(1):
        for t in range(len(data) - HORIZON):
            flagged += model.update(data.inputs[:, t], data.outputs[:, t]).fault
            if model.ready and t >= len(data) // 3:
                if removed == "blend":
                    blend.weights[:] = blend.weights == blend.weights.max(axis=0)
                    blend.weights /= blend.weights.sum(axis=0)
                forecast = model.predict(data.inputs[:, t + 1 : t + 1 + HORIZON])
                rows[:, t] = forecast.outputs.T, forecast.std.T
    return *rows, flagged.max() / len(data)


def papers_score(rows, data):
    wanted = targets(data.outputs, HORIZON)[680:895]
    return np.mean(np.linalg.norm(rows[680:895] - wanted, axis=1) / np.linalg.norm(wanted, axis=1))


def papers_fault(seed):
    size = np.random.default_rng([seed, 1]).normal(0, 4)
    return ltvid.plants.SensorFault("spike", 680, size=size).apply(spring(0.2, seed))


def measure(records, score, variants, run):
    """Return the baseline's error, the other methods', and the default's coverage and alarms."""
    held = [np.repeat(data.outputs.T[:, None], HORIZON, axis=1) for data in records]
    errors = {
        "Zero": np.mean([score(0 * rows, data) for rows, data in zip(held, records, strict=True)]),
        "Hold": np.mean([*map(score, held, records)]),
    }
    for variant in variants:
        results = list(run(partial(forecasts, variant), records))
        errors[variant] = np.mean([*map(score, [result[0] for result in results], records)])
        if variant == "Default":
            inside = [
                (abs(rows - targets(data.outputs, HORIZON)) < 1.96 * std)[np.isfinite(rows)].mean()
                for (rows, std, _), data in zip(results, records, strict=True)
            ]
            checks = [100 * np.mean(inside), 100 * np.mean([result[2] for result in results])]
    return tuned_rls(records, score).error, errors, checks


def table(title, cases, variants, run):
    rows = []
    for name, records in cases.items():
        baseline, errors, checks = measure(records, error, variants, run)
        rows.append([name, baseline, *(each / baseline for each in errors.values()), *checks])
    means = [geometric_mean(column) for column in np.array([row[2:-2] for row in rows]).T]
    header = ["", "RLS-ARX error", *errors, "95% covers, %", "Flagged, %"]
    print_table(header, [*rows, ["Geometric mean", "", *means, "", ""]], title)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("records", nargs="?", help="folder of the measured records")
    parser.add_argument("--quick", action="store_true", help="one seed of one short plant")
    parser.add_argument("--default", action="store_true", help="leave out the other variants")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    variants = ["Default"] if options.default else VARIANTS
    samples = 300 if options.quick else 900

    def seeds(count):
        return range(options.first_seed, options.first_seed + (1 if options.quick else count))

    ltvid.Identifier(1, 1)  # Compiled once, before the workers start.
    with ProcessPoolExecutor(options.jobs) as pool:
        run = map if options.jobs == 1 else pool.map
        records = [*map(papers_fault, seeds(50))]
        baseline, errors, _ = measure(records, papers_score, list(variants)[:3], run)
        truth = np.mean([papers_score(targets(d.true_outputs, HORIZON), d) for d in records])
        rows = [["True plant", truth], ["Tuned RLS-ARX", baseline], *errors.items()]
        print_table(["Method", "Score"], rows, "The paper's fault and score")
        cases = {
            f"Spring, noise {noise}": [spring(noise, seed, samples) for seed in seeds(20)]
            for noise in (0.2, 0.036, 0.005)
        } | {name: [build(n).simulate(samples) for n in seeds(6)] for name, build in PLANTS.items()}
        cases = dict(list(cases.items())[2:3]) if options.quick else cases
        table("Simulations: error over tuned RLS-ARX's", cases, variants, run)
        if options.records:
            cases = {name: [data] for name, data in load_records(options.records).items()}
            table("Measured records: error over tuned RLS-ARX's", cases, variants, run)


if __name__ == "__main__":
    main()
