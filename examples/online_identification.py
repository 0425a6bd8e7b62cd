"""Learn a drifting spring sample by sample, then replay and score a whole record."""

import numpy as np

import ltvid
from ltvid.plants import MassSpringDamper

spring = MassSpringDamper(noise=0.02, seed=0)
force = np.random.default_rng(1).standard_normal(905)
model = ltvid.Identifier(inputs=["force"], outputs=["position"], horizon=5, dt=spring.dt)

print("sample  position 5 steps on  95% interval      leading candidate")
for t in range(900):
    model.update(force[t], spring.step(force[t]))
    if model.ready and t % 100 == 99:
        forecast = model.predict(force[t + 1 : t + 6])
        lower, upper = forecast.interval(0.95)
        print(
            f"{t:6}  {forecast.outputs[0, -1]:19.3f}  "
            f"{lower[0, -1]:6.3f} to {upper[0, -1]:6.3f}  {model.leader}"
        )

# With a whole record at hand, replay runs that loop and keeps every forecast.
data = MassSpringDamper(noise=0.02, seed=2).simulate(900)
result = ltvid.replay(ltvid.Identifier(1, 1, horizon=5), data)
scores = ltvid.score(result).squeeze()
print(
    "\n", scores[["error", "hold_error", "coverage"]].reset_coords(drop=True).to_pandas().round(3)
)
ltvid.plot.forecast(result).savefig("forecast.png")
print("\nFigure: forecast.png")
