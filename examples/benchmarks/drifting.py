"""The simulated plants of the accuracy benchmark, each a function of a seed.

Run it to list them.
"""

import numpy as np
from scipy.linalg import expm

from ltvid.plants import LinearPlant, MassSpringDamper, random_plant


def swing(time, period=400, phase=0.0):
    return np.sin(2 * np.pi * time / period + phase)


def two_masses(seed):
    def dynamics(time):
        left, right = 5 + 3 * swing(time, 40), 4 + 2 * swing(time, 60, 1)
        return [[0, 1, 0, 0], [-left - 2, -0.4, 2, 0], [0, 0, 0, 1], [2, 0, -right - 2, -0.5]]

    forces, positions = np.eye(4)[:, 1::2], np.eye(4)[::2]
    return LinearPlant(dynamics, forces, positions, dt=0.1, continuous=True, noise=0.015, seed=seed)


def gain(seed):
    def actuation(time):
        return [[1 + 0.6 * swing(time)], [0]]

    return LinearPlant([[1.5, -0.7], [1, 0]], actuation, [0.2, 0.1], noise=0.08, seed=seed)


def real_poles(seed):
    def dynamics(time):
        return [[0.85 + 0.1 * swing(time), 0], [0.3, 0.6 + 0.2 * swing(time, 550, 1)]]

    return LinearPlant(dynamics, [[1], [0]], [0, 0.5], noise=0.08, seed=seed)


def first_order(seed):
    pole, actuation = (lambda t: 0.8 + 0.15 * swing(t)), (lambda t: 0.5 + 0.2 * swing(t, 600))
    return LinearPlant(pole, actuation, 1, noise=0.05, operating_point=(3, 50), seed=seed)


def dead_time(samples):
    def build(seed):
        def dynamics(time):
            chain = np.eye(samples + 1, k=1)
            chain[0, :2] = 0.8 + 0.12 * swing(time), 0.4
            return chain

        ends = np.eye(samples + 1)
        return LinearPlant(dynamics, ends[:, -1:], ends[0], noise=0.07, seed=seed)

    return build


def turning(order, inputs, outputs):
    """Random plants whose dynamics rotate to and fro, while their input matrix swings."""

    def build(seed):
        a, b, c, _ = random_plant(order, inputs, outputs, seed=seed + 10 * order).matrices()
        random = np.random.default_rng(seed)
        turn = random.normal(size=a.shape)
        turn, change = 0.2 * (turn - turn.T) / np.sqrt(2 * order), 0.3 * random.normal(size=b.shape)
        return LinearPlant(
            lambda time: a @ expm(turn * swing(time, 500)),
            lambda time: b + change * swing(time, 700, 1),
            c,
            noise=0.1,
            seed=seed,
        )

    return build


PLANTS = {
    "Two masses, 2 in, 2 out": two_masses,
    "Drifting gain": gain,
    "Two real poles": real_poles,
    "First order, offsets": first_order,
    "Dead time of 3": dead_time(3),
    "Dead time of 8": dead_time(8),
    "Order 4": turning(4, 1, 1),
    "Order 3, 2 in, 2 out": turning(3, 2, 2),
    "Order 6, 2 in, 3 out": turning(6, 2, 3),
    "Order 4, 3 in, 1 out": turning(4, 3, 1),
    "Spring, process noise": lambda seed: MassSpringDamper(
        noise=0.02, process_noise=[0, 0.03], seed=seed
    ),
    "Steady spring": lambda seed: MassSpringDamper(stiffness=5, noise=0.036, seed=seed),
    "Steady, order 4": lambda seed: random_plant(4, noise=0.1, seed=seed),
}

if __name__ == "__main__":
    for name, build in PLANTS.items():
        print(f"{name}: {build(0)}")
