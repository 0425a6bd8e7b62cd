"""Forecast through a biased sensor, then measure what the guard is worth for each kind of fault."""

import ltvid
from ltvid.plants import MassSpringDamper, SensorFault

NOISE = 0.036
faults = {
    "spike": SensorFault("spike", start=699, size=20 * NOISE),
    "burst": SensorFault("burst", start=670, duration=30, size=20 * NOISE),
    "frozen": SensorFault("frozen", start=670, duration=30),
    "bias": SensorFault("bias", start=670, duration=30, size=20 * NOISE),
}


def record(seed):
    return MassSpringDamper(noise=NOISE, seed=seed).simulate(810)


result = ltvid.replay(ltvid.Identifier(1, 1, horizon=5), faults["bias"].apply(record(0)))
around = result.isel(time=slice(664, 708, 4), output=0)
print(
    around[["measured", "truth", "estimate", "reason"]].reset_coords(drop=True).to_pandas().round(2)
)
ltvid.plot.forecast(result.isel(time=slice(600, None))).savefig("bias.png")

models = {
    "guarded": ltvid.Identifier(1, 1, horizon=5),
    "unguarded": ltvid.Identifier(1, 1, horizon=5, guard=False),
}
study = ltvid.fault_recovery(models, record, faults, seeds=3)
print("\nError after the fault, over the error without it:")
print(study["error_ratio"].mean("seed").to_pandas().round(2))
ltvid.plot.recovery(study).savefig("recovery.png")
print("\nFigures: bias.png, recovery.png")
