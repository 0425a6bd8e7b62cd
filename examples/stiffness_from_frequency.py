"""Recover a spring's drifting stiffness from its tracked natural frequency: k = m ω²."""

import matplotlib.pyplot as plt
import numpy as np

import ltvid
from ltvid.plants import MassSpringDamper

MASS = 1.0


def stiffness(time):
    return 5 + 3 * np.sin(2 * np.pi * time / 40)


figure, axes = plt.subplots(figsize=(9, 3.5), layout="constrained")
for noise in (0.036, 0.005):
    errors = []
    for seed in range(3):
        data = MassSpringDamper(MASS, 0.3, stiffness, noise=noise, seed=seed).simulate(900)
        result = ltvid.replay(ltvid.Identifier(1, 1, horizon=5), data, dynamics=10)
        found = MASS * result["natural_frequency"].sel(mode=1) ** 2
        time = result["snapshot"]
        errors.append(abs(found / stiffness(time) - 1).sel(snapshot=slice(30, None)))
    median, worst = np.quantile(errors, [0.5, 0.95])
    print(f"Noise {noise} m: stiffness off by {median:.1%} (median), {worst:.1%} (95th percentile)")
    axes.plot(time, found, ".", label=f"identified, noise {noise} m")

axes.plot(time, stiffness(time), "k", linewidth=0.9, label="true")
axes.set(xlabel="time (s)", ylabel="stiffness (N/m)", ylim=(0, 10))
figure.legend(loc="outside upper center", ncols=3, frameon=False)
figure.savefig("stiffness.png")
ltvid.plot.dynamics(result).savefig("dynamics.png")
print("Figures: stiffness.png, dynamics.png")
