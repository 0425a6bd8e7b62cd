"""Online identification inside a python-control simulation.

A motor under PI control warms up and loses half of its torque. An identifier listens in, as one
more block of the loop, and its final model goes back to python-control.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

import ltvid

dt = 0.05
time = dt * np.arange(1200)


def torque_constant(t):
    return 2.0 - np.clip((t - 20) / 20, 0, 1)


motor = control.nlsys(
    lambda t, speed, current, params: speed + dt * (torque_constant(t) * current - speed),
    inputs="current",
    outputs="true_speed",
    states=1,
    dt=dt,
)
sensor = control.summing_junction(["true_speed", "noise"], "speed", dt=dt)
comparison = control.summing_junction(["reference", "-speed"], "error", dt=dt)
pi = control.ss(1, dt, 2, 1.5, dt=dt, inputs="error", outputs="current")
identifier = ltvid.identifier_block(ltvid.Identifier("current", "speed", dt=dt))

loop = control.interconnect(
    [motor, sensor, comparison, pi, identifier],
    inputs=["reference", "noise"],
    outputs=["speed", *identifier.output_labels],
)
reference = ltvid.plants.prbs(len(time), hold=20, offset=3.0, seed=0)[0]
noise = np.random.default_rng(0).normal(0, 0.01, len(time))
response = control.input_output_response(loop, time, [reference, noise])

model = identifier.model.to_control()
print(f"Steady gain: {model.dcgain():.2f} identified, {torque_constant(time[-1]):.2f} true")

figure, (over_time, steps) = plt.subplots(2, figsize=(9, 6), layout="constrained")
ready = response.outputs["ready"] > 0
over_time.plot(time, response.outputs["speed"], color="0.6", label="measured")
over_time.plot(time[ready], response.outputs["predicted_speed"][ready], ":", label="forecast")
over_time.set(xlabel="time (s)", ylabel="speed")
over_time.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
for label, system in {
    "cold motor": control.linearize(motor, 0, 0, t=0),
    "warm motor": control.linearize(motor, 0, 0, t=time[-1]),
    "identified at the end": model,
}.items():
    style = "k:" if system is model else "-"
    steps.plot(*control.step_response(system, time[:100]), style, label=label)
steps.set(xlabel="time (s)", ylabel="step response")
steps.legend()
plt.show()
