"""Candidates that use the shift structure: a behaviour is the kernel of one short equation."""

import copy
import math
from typing import NamedTuple

import numpy as np

from ltvid._compile import kernel
from ltvid._types import Array, Flags
from ltvid.identify import _kalman
from ltvid.identify._equations import put
from ltvid.identify._history import runs

SEED_DEPTH = 12
SEED_VARIANCE = 3e-3


class Kind(NamedTuple):
    """What a filter assumes. A drift is the variance by which a rate wanders in one sample."""

    name: str
    lag: int
    drift: float  # For the coefficients of the last outputs,
    older_drift: float  # of the outputs before them,
    input_drift: float  # and of the inputs.
    habits: bool = True  # Whether it learns in which directions the plant drifts.
    disturbed: bool = False  # Whether it estimates process noise.
    dead_time: int = 0  # Samples by which it looks further back at the inputs.

    def states(self, inputs: int, outputs: int) -> int:
        """Return the length of the filter's state."""
        width = self.lag * outputs + (self.lag + self.dead_time + 1) * inputs + 1
        return outputs * (self.lag + 2 * width)


class Refined:
    """A Kalman filter on one equation, seeded from the subspace of free responses."""

    def __init__(self, inputs: int, outputs: int, kind: Kind) -> None:
        self.lag, self.reach, self.disturbed = kind.lag, kind.lag + kind.dead_time, kind.disturbed
        size, driven = kind.states(inputs, outputs), (self.reach + 1) * inputs
        drifts = [kind.drift, kind.older_drift, kind.input_drift, kind.drift * kind.disturbed / 10]
        counts = [outputs, (kind.lag - 1) * outputs, driven, 1]
        self.wander = np.tile(np.repeat(drifts, counts), outputs)
        self.state, self.covariance = np.zeros(size), np.zeros((size, size))
        self.habit = np.zeros((len(self.wander) * kind.habits,) * 2)
        self.noise = np.ones((3, outputs))
        self.drive, self.unknown = np.ones(driven + 1), np.zeros(driven)
        self.centre, self.scale = np.zeros(outputs + inputs), np.ones(outputs + inputs)
        self.sound = False  # Seeded, and not diverged since.
        self.due, self.patience = 0, 0  # When it may next be seeded, and the wait after that.

    def seed(self, samples: Array, breaks: Flags) -> bool:
        """Start afresh and catch up on `samples` (time, channel), unless they are too few."""
        outputs, lag = self.noise.shape[1], self.lag
        depth = max(SEED_DEPTH // outputs, 2 * lag + 2)
        windows = runs(samples, breaks, depth + self.reach - lag)
        if len(windows) < windows.shape[1] * samples.shape[1] + 10:
            return False
        self.centre, spread = windows[:, -1].mean(axis=0), windows[:, -1].std(axis=0)
        self.scale = np.where(spread > 1e-12 * np.abs(self.centre), spread, 1.0)
        standard = (samples - self.centre) / self.scale
        windows = (windows - self.centre) / self.scale
        recurrence, noise = _free_response(windows, outputs, lag, depth)

        past, count = lag * outputs, len(self.wander)
        self.state[:] = 0.0
        self.state[past : past + count].reshape(outputs, -1)[:, :past] = recurrence
        self.noise[:] = [[noise], [-5.0 if self.disturbed else -12.0], [0.0]]
        of_outputs = np.arange(count) % (count // outputs) < past
        # With the recurrence fixed the filter is linear in the other coefficients, so a first
        # pass finds them with no local minimum. The second frees everything.
        for prior, wander in ((1.0 * ~of_outputs, 0 * self.wander), (SEED_VARIANCE, self.wander)):
            self.covariance[:] = self.habit[:] = self.state[past + count :] = 0.0
            self.covariance[past + np.arange(count), past + np.arange(count)] = prior
            _catch_up(self._parts(wander), standard, breaks, lag, self.disturbed)
        self.sound = True
        return True

    def update(self, sample: Array, mode: int, equation: Array, recent: Array) -> None:
        """Take in a sample, and write the equation and the window that it starts from."""
        if self.sound:
            standard = (sample - self.centre) / self.scale
            _kalman.step(self._parts(self.wander), standard, self.lag, self.disturbed, mode)
            self.publish(equation, recent)

    def publish(self, equation: Array, recent: Array) -> None:
        """Write the equation (output, window + 1) and its window, if the filter is sound."""
        self.sound = _publish(
            self.state, self.drive, self.centre, self.scale, self.lag, equation, recent
        )

    def preview(self, sample: Array, equation: Array, recent: Array) -> None:
        """Write what `update` would without learning, and change nothing."""
        twin = copy.copy(self)
        twin.state, twin.covariance = self.state.copy(), self.covariance.copy()
        twin.drive, twin.unknown = self.drive.copy(), self.unknown.copy()
        twin.update(sample, _kalman.FOLLOW, equation, recent)

    def amend(self, outputs: Array, equation: Array, recent: Array, keep: bool = False) -> None:
        """Write the window as if the last samples had had these outputs (time, output)."""
        if self.sound:
            state, covariance = self.state, self.covariance
            if not keep:
                state, covariance = state.copy(), covariance.copy()
            count = outputs.shape[1]
            measured = ((outputs[: self.lag] - self.centre[:count]) / self.scale[:count]).ravel()
            noise = np.tile(self.noise, len(outputs))
            _kalman.correct(state, covariance, measured, noise, self.lag * count, False)
            _publish(state, self.drive, self.centre, self.scale, self.lag, equation, recent)

    def restart(self) -> None:
        """Forget where the plant is."""
        self.state[: self.lag * self.noise.shape[1]] = self.drive[:-1] = 0.0
        self.unknown[:] = 1.0
        _kalman.lose_state(self.covariance, self.lag * self.noise.shape[1])

    def loosen(self) -> None:
        """Doubt the coefficients as much as a seed's, since the plant has changed."""
        past, count = self.lag * self.noise.shape[1], len(self.wander)
        self.covariance[past + np.arange(count), past + np.arange(count)] += SEED_VARIANCE
        self.state[past + count :] = 0.0
        _kalman.lose_state(self.covariance, past)

    def uncertainty(self) -> Array:
        """Return the variance of the newest noise-free outputs."""
        outputs = self.noise.shape[1]
        return np.asarray(self.covariance.diagonal()[:outputs] * self.scale[:outputs] ** 2)

    def noise_variances(self) -> tuple[Array, Array]:
        """Return each output's variance of process noise and of sensor noise."""
        sensor = self.noise[_kalman.SENSOR] * self.scale[: self.noise.shape[1]] ** 2
        return sensor * np.exp(self.noise[_kalman.LOG_SHARE]), sensor

    def _parts(self, wander: Array) -> _kalman.Parts:
        return self.state, self.covariance, self.habit, wander, self.noise, self.drive, self.unknown


def _free_response(windows: Array, outputs: int, lag: int, depth: int) -> tuple[Array, float]:
    """Return the recurrence of what the inputs leave unexplained, and the noise's variance.

    `windows` is (window, time, channel). What is left spans the observability matrix, whose
    shift gives the poles. Least squares on noisy outputs would start the filter in a wrong valley.
    """
    count = len(windows)
    free = windows[:, -depth:, :outputs].reshape(count, -1)
    drive = np.column_stack([windows[:, :, outputs:].reshape(count, -1), np.ones(count)])
    gram = drive.T @ drive + 1e-9 * count * np.eye(drive.shape[1])
    free = free - drive @ np.linalg.solve(gram, drive.T @ free)
    variances, directions = np.linalg.eigh(free.T @ free / count)
    order = lag * outputs
    noise = max(float(variances[:-order].mean()), 1e-12)
    # Weighting by strength keeps directions of mere noise from bending the true ones.
    strength = np.sqrt(np.maximum(variances[-order:] - noise, noise / 100))
    modes = (directions[:, -order:] * strength).reshape(depth, outputs, order)
    earlier = np.concatenate([modes[lag - back : depth - back] for back in range(1, lag + 1)], 1)
    recurrence = np.linalg.lstsq(np.hstack(list(earlier)).T, np.hstack(list(modes[lag:])).T)[0].T
    companion = np.vstack([recurrence, np.eye(order - outputs, order)])
    shrink = 0.999 / max(float(np.abs(np.linalg.eigvals(companion)).max()), 0.999)
    return recurrence * np.repeat(shrink ** np.arange(1, lag + 1), outputs), noise


@kernel
def _catch_up(
    parts: _kalman.Parts, samples: Array, breaks: Flags, lag: int, disturbed: bool
) -> None:
    state, covariance, _, _, noise, drive, unknown = parts
    past, since = lag * noise.shape[1], 0
    for time in range(len(samples)):
        if time == 0 or breaks[time]:
            since = 0
            put(state, np.zeros(past))
            _kalman.lose_state(covariance, past)
            for index in range(len(unknown)):
                drive[index], unknown[index] = 0.0, 1.0
        mode = _kalman.LEARN if since >= lag else _kalman.FOLLOW
        _kalman.step(parts, samples[time], lag, disturbed, mode)
        since += 1


@kernel
def _publish(
    state: Array,
    drive: Array,
    centre: Array,
    scale: Array,
    lag: int,
    equation: Array,
    recent: Array,
) -> bool:
    outputs, size = len(equation), len(centre)
    inputs, past = size - outputs, lag * outputs
    reach = (len(drive) - 1) // inputs - 1 if inputs else lag
    for value in state:
        if not math.fabs(value) < 1e4:
            return False
    for output in range(outputs):
        own, row = state[past + output * (past + len(drive)) :], equation[output]
        offset = centre[output] + scale[output] * own[past + len(drive) - 1]
        for index in range(outputs, (reach + 1) * size):
            back, channel = divmod(index, size)
            if channel < outputs and back > lag:
                continue
            place = (back - 1) * outputs + channel
            if channel >= outputs:
                place = past + back * inputs + channel - outputs
            row[index] = own[place] * scale[output] / scale[channel]
            offset -= row[index] * centre[channel]
        row[-1] = offset
    for index in range(reach * size):
        back, channel = divmod(index, size)
        if channel < outputs:
            value = state[min(back, lag - 1) * outputs + channel]
        else:
            value = drive[back * inputs + channel - outputs]
        recent[index] = centre[channel] + scale[channel] * value
    return True
