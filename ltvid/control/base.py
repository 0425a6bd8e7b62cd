"""The `plan` call that all controllers share, with its fallbacks."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ltvid import _checks
from ltvid._types import Array
from ltvid.control._arguments import schedule
from ltvid.control._objective import Objective, Prediction

OPTIMAL = "optimal"
CONDITIONS = (
    "not ready",
    "solve failed",
    "limits unreachable",
    "sensor distrusted",
    "reference missing",
)
NOT_READY, FAILED, UNREACHABLE, DISTRUSTED, NO_REFERENCE = CONDITIONS


@dataclass(frozen=True, eq=False)
class Plan:
    """What a controller intends. The first step is the sample after the model's last update.

    Attributes
    ----------
    inputs
        Shape (inputs, horizon), with the disturbances. Always finite and within their bounds.
    outputs
        Shape (outputs, horizon): the forecast for those inputs. NaN if no plan could be made.
    cost
        The weighted sum of squares over the horizon. NaN if no plan could be made.
    status
        "optimal", or those of the following that hold, joined by commas.

        - "not ready", "solve failed": the last input is held, within the input bounds.
        - "limits unreachable": the outputs cross their bounds by as little as they can, which is
          more than the first step's deviation.
        - "sensor distrusted": the model's own estimate stands in for that sensor.
        - "reference missing": entries that are not finite are left out of the cost.
    violation
        Shape (outputs,): the most by which each planned output crosses its bounds.
    """

    inputs: Array
    outputs: Array
    cost: float
    status: str
    violation: Array

    @property
    def next_input(self) -> Array:
        """The input to apply now, with shape (inputs,)."""
        return self.inputs[:, 0].copy()


class Controller(ABC):
    """Turns a prediction that is affine in the future inputs into a `Plan`.

    Attributes
    ----------
    model
        Give it every sample, through `model.update(u, y)`.
    """

    def __init__(self, model: Any, objective: Objective) -> None:
        self.model = model
        self._objective = objective

    @property
    def horizon(self) -> int:
        """The number of steps in a plan."""
        return self._objective.horizon

    def plan(
        self,
        reference: ArrayLike,
        measured: ArrayLike | None = None,
        disturbance: ArrayLike | None = None,
        *,
        transpose: bool = False,
    ) -> Plan:
        """Choose the inputs from the sample after the last update on. Changes no state.

        Parameters
        ----------
        reference
            The outputs wanted: a constant, or shape (outputs, time), which is cut to the horizon
            or held at its last column. 1-D runs over time if there is one output, and otherwise
            holds one constant an output.
        measured
            Shape (outputs,): the first step's output, if it has been read before its input is
            chosen. Only for plants without feedthrough. Pass it to `model.update` as usual.
        disturbance
            The inputs named in `disturbances`, in that order and shaped like `reference`.
            Where it is left out or NaN, the value before is held.
        transpose
            Whether `reference` and `disturbance` are (time, channel).
        """
        objective = self._objective
        target = schedule("reference", reference, objective.outputs, objective.horizon, transpose)
        reading = None
        if measured is not None:
            reading = _checks.sample("measured", measured, objective.outputs)
        last, loads = self._last_input(), self._loads(disturbance, objective.horizon, transpose)
        idle = self._idle(last, loads)
        if not self.model.ready:
            return self._fallback(idle, [NOT_READY])

        try:
            with np.errstate(all="ignore"):  # A model that overflows ends as a failed solve.
                prediction = self._predict(reading, target, last, idle)
        except np.linalg.LinAlgError:
            return self._fallback(idle, [FAILED])
        conditions = [DISTRUSTED] if prediction.distrusted else []
        if not np.isfinite(target).all():
            conditions.append(NO_REFERENCE)
        solution = objective.minimise(prediction, target, last, idle)
        if solution is None:
            return self._fallback(idle, [FAILED, *conditions])
        inputs, outputs, cost, violation = solution
        # On a bound, noise alone puts the next output across it half of the time.
        if (violation > (0.0 if prediction.std is None else prediction.std[:, 0])).any():
            conditions.insert(0, UNREACHABLE)
        return Plan(inputs, outputs, cost, ", ".join(conditions) or OPTIMAL, violation)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: horizon {self.horizon}, on {self.model!r}>"

    @abstractmethod
    def _predict(
        self, measured: Array | None, reference: Array, last: Array, idle: Array
    ) -> Prediction: ...

    def _last_input(self) -> Array:
        """The model's last input; where there is none, the allowed value nearest to zero."""
        last = self.model.last_input
        if last is not None and np.isfinite(last).all():
            return np.asarray(last, dtype=np.float64)
        rest = np.zeros(self._objective.inputs)
        rest = self._objective.allowed(rest, rest)
        return rest if last is None else np.where(np.isfinite(last), last, rest)

    def _idle(self, last: Array, loads: Array | None) -> Array:
        """The inputs (input, step) if the controller does nothing but keep to its bounds."""
        objective = self._objective
        idle = objective.allowed(last, last)[:, None].repeat(objective.horizon, axis=1)
        if loads is not None:
            given = np.concatenate([last[objective.fixed, None], loads], axis=1)
            newest = np.maximum.accumulate(np.isfinite(given) * np.arange(given.shape[1]), axis=1)
            idle[objective.fixed] = np.take_along_axis(given, newest[:, 1:], axis=1)
        return idle

    def _loads(self, given: ArrayLike | None, steps: int, transpose: bool) -> Array | None:
        if given is None:
            return None
        if not self._objective.fixed:
            raise ValueError(
                "disturbance is given, but the controller may move every input. "
                "Name the others with disturbances= when you build it."
            )
        return schedule("disturbance", given, len(self._objective.fixed), steps, transpose)

    def _fallback(self, idle: Array, conditions: list[str]) -> Plan:
        unknown = np.full((self._objective.outputs, self.horizon), np.nan)
        return Plan(idle, unknown, np.nan, ", ".join(conditions), unknown[:, 0].copy())


def require_controller(controller: object) -> None:
    """Refuse anything but a controller."""
    if not isinstance(controller, Controller):
        raise TypeError(
            f"controller is a {type(controller).__name__}, but must be a PredictiveController, "
            "DeePC or RobustController."
        )
