"""Shared by the identifier's tests."""

import numpy as np

import ltvid
from ltvid.plants import MassSpringDamper

PLAIN = {"past": 5, "order": 3, "memory": 100}


def spring(samples=700, noise=0.02, seed=0, **options):
    return MassSpringDamper(noise=noise, seed=seed, **options).simulate(samples)


def model_for(data, horizon=5, **options):
    return ltvid.Identifier(len(data.inputs), len(data.outputs), horizon, **options)


def fitted(data, **options):
    model = model_for(data, **options)
    model.fit(data)
    return model


def feed(model, data, **options):
    samples = zip(data.inputs.T, data.outputs.T, strict=True)
    return [model.update(u, y, **options) for u, y in samples]


def forecasts(model, data, start=0):
    """Forecasts (time, step, output) from row `start` on, and every update's result."""
    steps, rows = [], np.full((len(data), 5, len(data.outputs)), np.nan)
    for t in range(len(data)):
        steps.append(model.update(data.inputs[:, t], data.outputs[:, t]))
        if model.ready and start <= t < len(data) - 5:
            rows[t] = model.predict(data.inputs[:, t + 1 : t + 6]).outputs.T
    return rows, steps


def error(rows, truth, start, stop=None):
    """RMS error of the forecasts made at rows `start` to `stop`, over the outputs' deviation."""
    times = np.arange(start, stop or len(rows) - 5)
    wanted = truth.T[times[:, None] + 1 + np.arange(5)]
    return np.sqrt(np.mean(((rows[times] - wanted) / truth.std(axis=1)) ** 2))


def error_on(data, start=None, truth=None, **options):
    start = len(data) - 200 if start is None else start
    rows, _ = forecasts(model_for(data, **options), data, start)
    return error(rows, data.true_outputs if truth is None else truth, start)


def altered(data, inputs=None, outputs=None):
    inputs = data.inputs if inputs is None else inputs
    return ltvid.Trajectory(inputs, data.outputs if outputs is None else outputs, data.dt)
