"""The systems behind the blocks. Importing this loads python-control, so it is done on demand.

python-control takes a system for a pure function of its state: it evaluates the outputs several
times a step, linearises by calling the update, and resets nothing between runs. A model does not
fit in a state vector. So the state holds only a count and the newest sample, the update only
writes those, and a private model catches up with the state when that is next read.
"""

import copy
from typing import Any

import control
import numpy as np

from ltvid._types import Array
from ltvid.control._plant import signal_names
from ltvid.control.base import CONDITIONS, Controller, Plan


class _Follower:
    """The model that goes with a block's state: (samples so far, last inputs, last outputs)."""

    def __init__(self, model: Any, learn: bool) -> None:
        self._start = self._model = copy.deepcopy(model)
        self._learn = learn
        self._inputs = len(model.input_names)
        self._state = self.newest = np.zeros(1 + self._inputs + len(model.output_names))
        self.memo: dict[Any, Any] = {}  # Results for the model that `at` returned last.
        self._memo_count = 0
        self._times = [0.0, 0.0]  # Of the first two samples.

    def at(self, state: Array) -> Any:
        count, reached = round(state[0]), round(self._state[0])
        if count == 1 and not np.array_equal(state, self._state, equal_nan=True):
            self._model, reached = copy.deepcopy(self._start), 0
        if count == reached + 1:
            self._take(self._model, state)
            self._state, self.memo = np.array(state), {}
        elif count not in (0, reached):
            raise ValueError(
                f"The block's state is that of sample {count}, but its model is at sample "
                f"{reached}. Start from a state of zeros, or from the end of the latest run."
            )
        if count != self._memo_count:
            self._memo_count, self.memo = count, {}
        return self._model if count else self._start

    def advance(self, time: float, state: Array, u: Array, y: Array) -> Array:
        self.at(state)
        if round(state[0]) < 2:
            self._times[round(state[0])] = time
        self.newest = np.concatenate([[round(state[0]) + 1], u, y])
        return self.newest.copy()

    def latest(self) -> Any:
        """A copy that has also taken the last sample, whose state nobody may ever read."""
        count = round(self.newest[0])
        model = copy.deepcopy(self._model if count > 1 else self._start)
        if count in (1, round(self._state[0]) + 1) and count:
            self._take(model, self.newest)
        if model.dt is None and count > 1 and self._times[1] > self._times[0]:
            model.dt = float(self._times[1] - self._times[0])
        return model

    def _take(self, model: Any, state: Array) -> None:
        model.update(state[1 : 1 + self._inputs], state[1 + self._inputs :], learn=self._learn)


class _Block(control.NonlinearIOSystem):  # type: ignore[misc]
    def __init__(
        self, model: Any, learn: bool, inputs: list[str], outputs: list[str], name: str | None
    ) -> None:
        self._follower = _Follower(model, learn)
        channels = signal_names("", [*model.input_names, *model.output_names])
        for signals in (inputs + outputs, channels):
            if twice := sorted({signal for signal in signals if signals.count(signal) > 1}):
                raise ValueError(f"The block would have two signals {twice[0]!r}; rename one.")
        super().__init__(
            self._next_state,
            self._emit,
            inputs=inputs,
            outputs=outputs,
            states=["samples", *signal_names("last_", channels)],
            dt=model.dt or True,
            name=name,
        )

    @property
    def model(self) -> Any:
        """A copy of the model as the latest simulation left it."""
        return self._follower.latest()


class IdentifierBlock(_Block):
    def __init__(self, model: Any, learn: bool, name: str | None) -> None:
        self._split = len(model.input_names)
        inputs = signal_names("", [*model.input_names, *model.output_names])
        kinds = ("predicted_", "std_", "fault_")
        outputs = [signal for kind in kinds for signal in signal_names(kind, model.output_names)]
        super().__init__(model, learn, inputs, [*outputs, "ready"], name)

    def _next_state(self, time: float, state: Array, signals: Array, params: Any) -> Array:
        return self._follower.advance(time, state, signals[: self._split], signals[self._split :])

    def _emit(self, time: float, state: Array, signals: Array, params: Any) -> Array:
        model = self._follower.at(state)
        reading = state[1 + self._split :]
        if not model.ready:
            return np.concatenate([_finite(reading), np.zeros(2 * len(reading) + 1)])
        memo = self._follower.memo
        if not memo:
            memo["forecast"] = model.affine_forecast(1)
        forecast = memo["forecast"]
        predicted = forecast.free[:, 0] + forecast.gain[:, 0, :, 0] @ _finite(
            signals[: self._split]
        )
        return np.concatenate([predicted, forecast.std[:, 0], model.last_step.fault, [1.0]])


class ControllerBlock(_Block):
    def __init__(
        self,
        controller: Controller,
        reference: Array | None,
        measure_first: bool,
        applied: bool,
        learn: bool,
        name: str | None,
    ) -> None:
        model, objective = controller.model, controller._objective
        self._controller = copy.copy(controller)
        self._controller.model = None
        self._measure_first = measure_first
        self._reference = reference
        moved = [model.input_names[index] for index in objective.moved]
        groups = [
            signal_names("reference_", model.output_names if reference is None else []),
            signal_names("", model.output_names),
            signal_names("", [model.input_names[index] for index in objective.fixed]),
            signal_names("applied_", moved if applied else []),
        ]
        ends = np.cumsum([len(group) for group in groups])
        self._groups = [
            slice(end - len(group), end) for group, end in zip(groups, ends, strict=True)
        ]
        inputs = [signal for group in groups for signal in group]
        super().__init__(model, learn, inputs, [*signal_names("", moved), "status"], name)

    def _next_state(self, time: float, state: Array, signals: Array, params: Any) -> Array:
        _, y, _, applied = (signals[group] for group in self._groups)
        u = self._plan(state, signals).next_input
        if len(applied):
            u[self._controller._objective.moved] = applied
        return self._follower.advance(time, state, u, y)

    def _emit(self, time: float, state: Array, signals: Array, params: Any) -> Array:
        plan = self._plan(state, signals)
        code = sum(2**bit for bit, condition in enumerate(CONDITIONS) if condition in plan.status)
        return np.append(plan.next_input[self._controller._objective.moved], code)

    def _plan(self, state: Array, signals: Array) -> Plan:
        controller = self._controller
        controller.model = self._follower.at(state)
        reference, y, disturbance, _ = (np.asarray(signals)[group] for group in self._groups)
        key = np.concatenate([reference, disturbance, y if self._measure_first else []]).tobytes()
        memo: dict[bytes, Plan] = self._follower.memo
        if key not in memo:
            reference = reference[:, None]
            if self._reference is not None:
                now = min(round(state[0]), self._reference.shape[1] - 1)
                reference = self._reference[:, now : now + controller.horizon]
            if len(memo) > 8:  # A search for an operating point tries many inputs at one state.
                memo.clear()
            memo[key] = controller.plan(
                reference,
                y if self._measure_first else None,
                disturbance[:, None] if len(disturbance) else None,
            )
        return memo[key]


def _finite(values: Array) -> Array:
    """python-control reports a NaN output as an algebraic loop."""
    return np.where(np.isfinite(values), values, 0.0)
