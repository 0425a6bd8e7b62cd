"""Two million samples of the drifting spring, with sensor faults and long idle stretches.

Each cycle of 20,000 samples has 4,000 of white force with six faults, 12,000 at rest, and 4,000
of white force, whose last 2,000 are scored. Rests take turns at zero and at a load, and every
third is read by a sensor without noise.
"""

import argparse
import pickle
import resource

import numpy as np
from common import print_table, targets
from tqdm import trange

import ltvid
from ltvid.plants import MassSpringDamper, SensorFault

FAULTS = [("spike", 1e9), ("burst", 0.72), ("dropout", None), ("frozen", None), ("bias", 0.72)]


def cycle(plant, number, rest):
    force = np.random.default_rng(number).normal(size=8000 + rest)
    force[4000:-4000] = number % 2
    data = plant.simulate(force)
    if number % 3 == 2:
        data.outputs[:, 4000:-4000] = data.true_outputs[:, 4000:-4000]
    for index, (kind, size) in enumerate([*FAULTS, ("saturation", 0.05)]):
        data = SensorFault(kind, 800 + 500 * index, size=size, seed=number).apply(data)
    return data


def run(model, data):
    """Return whether every forecast was finite, the scored error, and the error after the rest."""
    rows = np.zeros((len(data), 5))
    finite = True
    for t in range(len(data)):
        model.update(data.inputs[:, t], data.outputs[:, t])
        if model.ready and t < len(data) - 5:
            forecast = model.predict(data.inputs[:, t + 1 : t + 6])
            rows[t] = forecast.outputs[0]
            finite &= bool(np.isfinite(forecast.outputs + forecast.std).all())
    squares = (rows - targets(data.true_outputs, 5)[:, :, 0]) ** 2
    return finite, np.sqrt(squares[-2000:-5].mean()), np.sqrt(squares[-4000:-3700].mean())


def skew(basis):
    return abs(basis.T @ basis - np.eye(basis.shape[1])).max()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=100)
    parser.add_argument("--quick", action="store_true", help="one cycle with a short rest")
    options = parser.parse_args()
    cycles, rest = (1, 500) if options.quick else (options.cycles, 12_000)
    plant, model = MassSpringDamper(noise=0.036, seed=0), ltvid.Identifier(1, 1)
    log = []
    for number in trange(cycles, disable=None):
        results = run(model, cycle(plant, number, rest))
        bases = model.behavior.basis, model._engine.bank.fitted[-1].tracker.basis
        memory = (
            len(pickle.dumps(model)) / 1e3,
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3,
        )
        log.append([*results, max(map(skew, bases)), *memory, model.samples])
    parts = np.array_split(np.array(log), min(cycles, 4))
    print_table(
        [
            "Up to sample",
            "Finite",
            "RMS error",
            "After a rest",
            "‖UᵀU − I‖",
            "Model, kB",
            "Peak, MB",
        ],
        [
            [f"{part[-1, 6]:,.0f}", part[:, 0].all(), *part[:, 1:3].mean(0), *part[:, 3:6].max(0)]
            for part in parts
        ],
    )


if __name__ == "__main__":
    main()
