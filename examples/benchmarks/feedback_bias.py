"""How wrong is a model that is identified under feedback?

A steady plant runs under a fixed PI controller, with a disturbance on its output that is white or
slow. A fresh default Identifier sees only the loop's signals. The error is that of its forecast's
response to an input pulse over 15 steps, relative to the true one. Bias is the error of the mean
response over the seeds, so it leaves out what more data would average away.
"""

import argparse
import itertools

import numpy as np
from common import print_table
from scipy.signal import lfilter

import ltvid
from ltvid.plants import LinearPlant, prbs

STEPS = 15
DEVIATION = 0.1  # Of the disturbance.
DISTURBANCES = {"white": 0.0, "slow": 0.95}  # Its pole.
EXCITATIONS = {  # Amplitudes of the reference's steps and of the dither.
    "none": (0.0, 0.0),
    "dither ±0.1": (0.0, 0.1),
    "dither ±0.3": (0.0, 0.3),
    "dither ±1": (0.0, 1.0),
    "reference steps ±1": (1.0, 0.0),
}
CASES = [("none", "dither ±1"), *itertools.product(["at once", "a sample later"], EXCITATIONS)]


def plant():
    """Poles at 0.75 ± 0.37j, and a steady gain of 1."""
    return LinearPlant([[1.5, -0.7], [1.0, 0.0]], [1.0, 0.0], [0.12, 0.08])


def identified_response(pole, feedback, excitation, seed, samples):
    steps, dither = EXCITATIONS[excitation]
    random = np.random.default_rng(seed)
    white = DEVIATION * np.sqrt(1 - pole**2) * random.standard_normal(samples)
    signals = (
        lfilter([1], [1, -pole], white),
        prbs(samples, amplitude=steps, hold=20, seed=random)[0],
        prbs(samples, amplitude=dither, seed=random)[0],
    )
    system, model, integral, action = plant(), ltvid.Identifier(1, 1, STEPS), 0.0, 0.0
    for disturbance, reference, shake in zip(*signals, strict=True):
        y = system.measure()[0] + disturbance
        integral += 0.05 * (reference - y)
        earlier, action = action, 0.3 * (reference - y) + integral
        u = shake + {"none": 0.0, "at once": action, "a sample later": earlier}[feedback]
        system.step(u)
        model.update(u, y)
    return model.affine_forecast(STEPS).gain[0, :, 0, 0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one short run of each case")
    options = parser.parse_args()
    seeds, samples = (range(1), 120) if options.quick else (range(10), 1000)
    true = plant().simulate(np.eye(1, STEPS)).outputs[0]
    rows = []
    for case in CASES:
        rows.append(list(case))
        for pole in DISTURBANCES.values():
            found = [identified_response(pole, *case, seed, samples) for seed in seeds]
            errors = (np.array(found) - true) / np.linalg.norm(true)
            sizes = np.linalg.norm(errors.mean(axis=0)), np.linalg.norm(errors, axis=1).mean()
            rows[-1] += [f"{size:.0%}" for size in sizes]
    header = [
        "Feedback acts",
        "Excitation",
        *(f"{kind}: {part}" for kind in DISTURBANCES for part in ("bias", "error")),
    ]
    print_table(header, rows, f"{samples:,} samples, {len(seeds)} seed(s)")


if __name__ == "__main__":
    main()
