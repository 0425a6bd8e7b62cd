"""The leading candidate as a state-space model and as a behaviour."""

import numpy as np

from ltvid._types import Array
from ltvid.behavior import Behavior
from ltvid.identify._engine import Engine
from ltvid.identify._equations import one_step
from ltvid.identify._tracked import Tracked
from ltvid.identify._watch import MEAN, SCALE
from ltvid.identify.results import OperatingPoint, Realization


def realization(engine: Engine, order: int | None) -> Realization:
    """Return the leader's equation in state-space form, with no more than `order` states."""
    candidate, blend, outputs = engine.bank.blend.leader(), engine.bank.blend, engine.outputs
    lag, size = int(blend.lags[candidate]), len(engine.origin)
    unit = _unit(engine)
    own = blend.equations[candidate : candidate + 1]
    equation = one_step(own, np.ones((1, outputs)), size)[:, : (lag + 1) * size]
    terms = (
        equation.reshape(outputs, lag + 1, size).transpose(1, 0, 2) * unit / unit[:outputs, None]
    )
    rest = _rest(terms, own[0, 0, :, -1] / unit[:outputs], engine.levels.table[MEAN] / unit)

    # Observer form: state block i is what the past adds to the output i samples from now.
    feedback, direct = terms[1:, :, :outputs].reshape(-1, outputs), terms[0, :, outputs:]
    a = np.eye(lag * outputs, k=outputs)
    a[:, :outputs] = feedback
    b = terms[1:, :, outputs:].reshape(len(a), size - outputs) + feedback @ direct
    c = np.eye(outputs, len(a))
    recent = blend.recent[candidate, : lag * size].reshape(lag, size) / unit - rest
    state = np.concatenate(
        [np.einsum("tij,tj->i", terms[1 + ahead :], recent[: lag - ahead]) for ahead in range(lag)]
    )
    disturbance, sensor = engine.noise(), np.zeros((outputs, outputs))
    if candidate >= engine.bank.starts[-1]:
        variances = engine.bank.refined[candidate - engine.bank.starts[-1]].noise_variances()
        disturbance, sensor = np.diag(variances[0]), np.diag(variances[1])
    noisy = feedback / unit[:outputs]
    reach = np.hstack([b, noisy * np.sqrt(np.diag(disturbance))])
    driven = order is not None and b.any()  # A given order is spent on the inputs' effect.
    into, back = _reduction(a, b if driven else reach, c, order)
    noisy = into @ noisy
    point = rest * unit + engine.origin
    return Realization(
        A=into @ a @ back,
        B=into @ b / unit[outputs:],
        C=unit[:outputs, None] * c @ back,
        D=unit[:outputs, None] * direct / unit[outputs:],
        state=into @ state,
        process_noise=noisy @ disturbance @ noisy.T,
        sensor_noise=disturbance + sensor,
        cross_noise=noisy @ disturbance,
        operating_point=OperatingPoint(point[outputs:], point[:outputs]),
    )


def behavior(engine: Engine, order: int | None, depth: int) -> Behavior:
    """Return the leader's behaviour: a tracker's own subspace, or that of an equation."""
    candidate, outputs, size = engine.bank.blend.leader(), engine.outputs, len(engine.origin)
    for family, start in zip(engine.bank.fitted, engine.bank.starts, strict=False):
        if start == candidate and isinstance(family, Tracked) and len(family.rows) == depth * size:
            offset = family.moments.mean + np.tile(engine.origin, depth)
            return Behavior(
                family.basis() * family.unit[family.rows, None],
                size - outputs,
                outputs,
                offset=offset[family.rows],
                scale=np.roll(family.unit[:size], -outputs),
            )
    model = realization(engine, order)
    matrices = model.A, model.B, model.C, model.D
    return Behavior.from_state_space(matrices, depth, operating_point=model.operating_point)


def _unit(engine: Engine) -> Array:
    scale = engine.levels.table[SCALE]
    return np.where(scale > 0, scale, 1.0)


def _rest(terms: Array, offset: Array, mean: Array) -> Array:
    """Return the steady sample nearest to `mean`. The inputs move only if the plant integrates."""
    outputs = len(offset)
    balance = terms.sum(axis=0) - np.eye(outputs, len(mean))
    freedom = np.where(np.arange(len(mean)) < outputs, 1.0, 1e-2)
    move = np.linalg.lstsq(balance * freedom, -offset - balance @ mean)[0]
    return np.asarray(mean + freedom * move)


def _reduction(a: Array, b: Array, c: Array, order: int | None) -> tuple[Array, Array]:
    """Return the maps into and back from balanced states, less those that carry nothing."""
    steady = a / np.abs(np.linalg.eigvals(a)).max(initial=1.0)
    seen, reached = c, b
    for _ in range(8):  # Square roots of the Gramians over 2⁸ samples.
        seen = np.linalg.qr(np.vstack([seen, seen @ steady])).R
        reached = np.linalg.qr(np.hstack([reached, steady @ reached]).T).R.T
        steady = steady @ steady
    left, values, right = np.linalg.svd(seen @ reached, full_matrices=False)
    kept = np.flatnonzero(values > (1e-4 if order is None else 1e-9) * values[0])[:order]
    if not len(kept):  # A static plant keeps one idle state, so that every matrix has a shape.
        return np.zeros((1, len(a))), np.zeros((len(a), 1))
    root = np.sqrt(values[kept])
    return (left[:, kept] / root).T @ seen, reached @ right[kept].T / root
