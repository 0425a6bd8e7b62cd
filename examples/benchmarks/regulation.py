"""Regulation without excitation: a long constant reference, then a step; and an unmeasured load.

The spring of the closed-loop benchmark is held at 0.25 and then sent to -0.25. Errors are those of
the true output, and leave out 20 samples on either side of a step.
"""

import argparse

import numpy as np
from closed_loop import SPRINGS, identifier, rls
from common import print_table

import ltvid
from ltvid.plants import MassSpringDamper

MODELS = {
    "Identifier": identifier,
    "RLS-ARX, lag 4, forgetting 0.98": lambda plant, data: rls(plant, data, forgetting=0.98),
}


def errors(plant, controller, reference, samples=None):
    result = ltvid.closed_loop(plant, controller, reference, samples)
    return (result["truth"] - result["reference"]).values[:, 0]


def hold_then_step(build, spring, seed, steps):
    plant = MassSpringDamper(**spring, noise=0.01, seed=seed)
    controller = build(plant, plant.simulate(300))
    error = errors(plant, controller, np.repeat([0.25, -0.25], [steps, 200]))
    held, after = error[20 : steps - 20], error[steps + 20 :]
    return [np.sqrt(np.mean(held**2)), np.abs(held).max(), np.abs(after).max()]


def offset(build, load, seed):
    plant = MassSpringDamper(stiffness=5.0, noise=0.01, seed=seed)
    controller = build(plant, plant.simulate(300))
    errors(plant, controller, 0.25, 400)
    return abs(errors(lambda u: plant.step(u + load), controller, 0.25, 600)[300:].mean())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--quick", action="store_true", help="200 steps, not 20,000")
    options = parser.parse_args()
    seeds, steps = (range(1), 200) if options.quick else (range(options.seeds), 20_000)
    rows = [
        [name, kind, *np.max([hold_then_step(build, spring, n, steps) for n in seeds], axis=0)]
        for name, build in MODELS.items()
        for kind, spring in SPRINGS.items()
    ]
    header = ["Model", "Spring", "RMS error, held", "Largest, held", "Largest, after the step"]
    print_table(header, rows, f"{steps:,} steps, then a step: the worst of {len(seeds)} seed(s)")
    loads = [0.5] if options.quick else [0.05, 0.5]
    rows = [[load, load / 5, max(offset(identifier, load, n) for n in seeds)] for load in loads]
    header = ["Load", "Offset without feedback", "Mean error, 300 to 600 samples later"]
    print_table(header, rows, "A load on the steady spring that the Identifier is not told of")


if __name__ == "__main__":
    main()
