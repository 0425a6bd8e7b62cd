"""Control of the drifting spring while its sensor is biased, and later while it is silent."""

import matplotlib.pyplot as plt
import numpy as np

import ltvid
from ltvid.plants import MassSpringDamper, SensorFault, prbs

reference = np.tile(np.repeat([0.25, -0.25], 75), 4)
faults = [SensorFault("bias", start=480, size=0.2), SensorFault("dropout", start=735)]


def run(faults, guard=True):
    model = ltvid.Identifier(inputs=1, outputs=1, horizon=15, guard=guard)
    controller = ltvid.PredictiveController(model, input_bounds=(-3, 3))
    plant = MassSpringDamper(noise=0.01, seed=0)
    return ltvid.closed_loop(
        plant, controller, reference, experiment=prbs(300, seed=0), faults=faults
    )


results = {
    "healthy sensor": run([]),
    "faults": run(faults),
    "faults, guard off": run(faults, guard=False),
}
for name, result in results.items():
    print(
        f"{name:18} cost {result['cost'].sum():5.2f}, distrusted {result['fault'].sum():3d} times"
    )
ltvid.plot.closed_loop(results["faults"])
plt.show()
