"""Forecasts and their variances, none of which changes the engine."""

import copy

import numpy as np

from ltvid._types import Array, Flags
from ltvid.identify import _equations, _window
from ltvid.identify._engine import Engine
from ltvid.identify._refined import Refined
from ltvid.identify.results import AffineForecast


def mean(engine: Engine, inputs: Array) -> Array:
    """Return the outputs (step, output) for inputs (step, input)."""
    outputs = engine.outputs
    relative = np.subtract(inputs, engine.origin[outputs:], order="C")
    return engine.bank.blend.forecast(relative, _recent(engine)) + engine.origin[:outputs]


def variance(engine: Engine, steps: int) -> Array:
    """Return the variance (step, output): as measured, plus what gaps and further steps add."""
    measured = engine.bank.blend.spread
    if steps <= len(measured) and not engine.window.unsure:
        return measured[:steps]
    scored = np.minimum(np.arange(steps), len(measured) - 1)
    inputs = len(engine.origin) - engine.outputs
    model = engine.bank.equation(), engine.noise(), engine.cap(), inputs
    covariance = engine.window.covariance
    usual = _window.variances(np.zeros_like(covariance), *model, len(measured))
    excess = _window.variances(covariance, *model, steps) - usual[scored]
    # Model error makes the measured variances larger than the equation's, and grows alike.
    ratio = np.clip(measured[-1] / (usual[-1] + 1e-200), 1.0, 10.0)
    least = 2 * engine.bank.uncertainty() if engine.window.outage.any() else 0.0
    return np.asarray(measured[scored] + np.maximum(ratio * excess, least))


def affine(engine: Engine, steps: int, measured: Array | None) -> AffineForecast:
    """Return the forecast for inputs of zero, and what each input adds."""
    blend, outputs, origin = engine.bank.blend, engine.outputs, engine.origin
    recent, distrusted, known = _recent(engine), engine.guard.reasons > 0, 0
    free, spread = np.empty((steps, outputs)), variance(engine, steps)
    if measured is not None:
        (recent, distrusted), known = _preview(engine, measured), 1
        recent[:, outputs : len(origin)] = -origin[outputs:]
        free[0] = (blend.weights * recent[:, :outputs]).sum(axis=0)
        spread = np.where(distrusted, spread, spread[[0, *range(steps - 1)]])
    free[known:] = blend.forecast(np.zeros((steps - known, 1)) - origin[outputs:], recent)
    gain = np.zeros((outputs, steps, len(origin) - outputs, steps))
    _equations.blend_gain(blend.equations, blend.lags, blend.weights, gain, known)
    return AffineForecast((free + origin[:outputs]).T, gain, np.sqrt(spread).T, distrusted)


def _recent(engine: Engine) -> Array:
    """Return the windows to forecast from.

    The guard needs a few samples to be sure that a burst is over. Meanwhile the forecast alone
    uses a plausible value, so that it neither waits nor lets the model learn from noise.
    """
    hopes = None if engine.window.calm else engine.guard.hopes()
    if hopes is None:
        return engine.bank.blend.recent
    return engine.bank.imagine(engine.window.amend(hopes), Refined.amend, hopes)


def _preview(engine: Engine, measured: Array) -> tuple[Array, Flags]:
    """Return the candidates' windows after these outputs, and which of them are distrusted."""
    window, outputs = engine.window, engine.outputs
    sample = window.values[: len(engine.origin)].copy()  # The inputs are taken as held.
    estimate = sample.copy()
    sample[:outputs] = measured - engine.origin[:outputs]
    estimate[:outputs] = engine.bank.blend.forecast(sample[None, outputs:].copy())[0]
    spread = engine.project() if window.unsure else None
    guard = copy.copy(engine.guard)
    vars(guard).update({name: part.copy() for name, part in vars(guard).items()})
    engine.judge(guard, sample, estimate, spread)
    distrusted = guard.reasons > 0
    sample[:outputs][distrusted] = np.nan
    values = window.values.copy()
    _window.take(values, estimate, sample, window.covariance if spread is None else spread)
    return engine.bank.imagine(values, Refined.preview, sample), distrusted
