"""What a plan minimises and must respect, and the quadratic program that finds it."""

from collections.abc import Sequence
from typing import NamedTuple

import daqp
import numpy as np
from numpy.typing import ArrayLike

from ltvid import _checks
from ltvid._types import Array
from ltvid.control import _arguments, _kernels
from ltvid.control._arguments import Bounds, Channels

# Pairs (give, damping). A soft row's violation weighs as much as a move 1/give times as large.
# With a nearly singular Hessian, DAQP may take so stiff a problem for infeasible; the later pairs
# are better conditioned, because they also charge for the size of the move.
_SOFTENINGS = ((1e-3, 0.0), (1e-3, 1e-2), (1e-2, 1.0))
_MOST_STEPS, _MOST_VALUES = 1000, 5000  # In a plan, whose time grows as the cube of its size.


class Prediction(NamedTuple):
    """The outputs as free + gain · (inputs, latent variables), flattened from (channel, step).

    The plan also chooses any latent variables. Any rows past the outputs are penalties, whose
    squares are added to the cost.
    """

    free: Array
    gain: Array
    std: Array | None = None
    distrusted: bool = False


class Solution(NamedTuple):
    inputs: Array
    outputs: Array
    cost: float
    violation: Array


class Objective:
    """Weights and bounds over a horizon. Those on inputs cover the ones that may be moved."""

    def __init__(
        self,
        input_names: Sequence[str],
        outputs: int,
        horizon: int,
        *,
        output_weight: ArrayLike,
        input_weight: ArrayLike,
        rate_weight: ArrayLike,
        input_bounds: Bounds,
        rate_bounds: Bounds,
        output_bounds: Bounds,
        disturbances: Channels,
        tightening: float = 0.0,
    ) -> None:
        self.horizon = _checks.whole_number("horizon", horizon, most=_MOST_STEPS)
        self.inputs, self.outputs = len(input_names), outputs
        if self.horizon * (self.inputs + outputs) > _MOST_VALUES:
            raise ValueError(
                f"horizon is {horizon}, but with {self.inputs + outputs} channels it must be at "
                f"most {_MOST_VALUES // (self.inputs + outputs)}. Lower it, or sample more slowly."
            )
        self.fixed = _arguments.positions("disturbances", disturbances, input_names)
        moved = [index for index in range(self.inputs) if index not in self.fixed]
        if not moved:
            raise ValueError("The controller has no input to move; it needs at least one.")
        self.moved = np.array(moved, dtype=np.int64)
        each_input, each_output = (self.inputs, moved), (outputs, range(outputs))
        self.output_weight = _arguments.weights("output_weight", output_weight, *each_output)
        self.input_weight = _arguments.weights("input_weight", input_weight, *each_input)
        self.rate_weight = _arguments.weights("rate_weight", rate_weight, *each_input)
        self.input_bounds = _arguments.bounds("input_bounds", input_bounds, *each_input)
        self.output_bounds = _arguments.bounds("output_bounds", output_bounds, *each_output)
        rates = _arguments.bounds("rate_bounds", rate_bounds, *each_input)
        if (rates[0] > 0).any() or (rates[1] < 0).any():
            raise ValueError(f"rate_bounds is {rate_bounds!r}, but must allow a change of zero.")
        self._tightening = _checks.positive_number("tightening", tightening, or_zero=True)
        self._tables = (
            np.column_stack([self.input_weight, *self.input_bounds, self.rate_weight, *rates]),
            np.column_stack([self.output_weight, *self.output_bounds]),
        )
        # Compile now, and not in the caller's loop.
        rest, idle = np.zeros((outputs, self.horizon)), np.zeros((self.inputs, self.horizon))
        idle[:] = self.allowed(idle[:, 0], idle[:, 0])[:, None]
        self.minimise(Prediction(rest, np.zeros((rest.size, idle.size))), rest, idle[:, 0], idle)

    def allowed(self, u: Array, last: Array) -> Array:
        """The input nearest to `u` that may follow `last`."""
        u = u.copy()
        for index, actuator in zip(self.moved.tolist(), self._tables[0], strict=True):
            u[index] = _kernels.allowed(u[index], last[index], actuator)
        return u

    def costs(self, inputs: Array, outputs: Array, reference: Array, last: Array) -> Array:
        """The cost of each step, for signals (channel, step) that follow the input `last`."""
        moved = inputs[self.moved].copy()
        return _kernels.costs(
            moved, outputs.copy(), reference.copy(), last[self.moved], *self._tables
        )

    def minimise(
        self, prediction: Prediction, reference: Array, last: Array, idle: Array
    ) -> Solution | None:
        """The best plan, or None. `idle` holds the disturbances, and each moved input steady."""
        actuators, sensors = self._tables
        before, margin = last[self.moved], np.zeros(reference.shape)
        if self._tightening and prediction.std is not None:
            margin += self._tightening * prediction.std
        gain = np.array(prediction.gain, dtype=np.float64, order="C")
        base, slope = _kernels.deviations(gain, prediction.free.flatten(), idle, self.moved)
        hessian, gradient, unit = _kernels.quadratic(
            base, slope, reference, before, actuators, sensors
        )
        rows, lower, upper, soft = _kernels.constraints(
            base, slope, margin, unit, before, actuators, sensors
        )
        if not _kernels.normalise(hessian, gradient, unit, lower, upper):
            return None
        change = _solve(hessian, gradient, rows, lower, upper, soft)
        if change is None:
            return None
        moved, outputs, violation = _kernels.planned(
            change * unit, base, slope, before, actuators, sensors, self.horizon
        )
        inputs = idle.copy()
        inputs[self.moved] = moved
        cost = _kernels.costs(moved, outputs, reference, before, actuators, sensors).sum()
        return Solution(inputs, outputs, float(cost), violation)


def _solve(
    hessian: Array, gradient: Array, rows: Array, lower: Array, upper: Array, soft: int
) -> Array | None:
    """Meet all limits if that can be done, and else violate the last `soft` rows the least."""
    count = len(gradient)
    solution = _daqp(hessian, gradient, rows, lower, upper)
    for give, damping in _SOFTENINGS:
        if solution is not None:
            break
        widened = np.eye(count + soft)
        widened[:count, :count] = hessian + damping * widened[:count, :count]
        slack, free = -give * np.eye(len(rows), soft, k=soft - len(rows)), np.full(soft, np.inf)
        solution = _daqp(
            widened,
            np.concatenate([gradient, np.zeros(soft)]),
            np.concatenate([rows, slack], axis=1),
            np.concatenate([lower[:count], -free, lower[count:]]),
            np.concatenate([upper[:count], free, upper[count:]]),
        )
    return None if solution is None else solution[:count]


def _daqp(hessian: Array, gradient: Array, rows: Array, lower: Array, upper: Array) -> Array | None:
    solution, _, flag, _ = daqp.solve(hessian, gradient, rows, upper, lower, primal_tol=1e-9)
    # DAQP also reports success with a solution of NaN.
    return np.asarray(solution) if flag > 0 and np.isfinite(solution).all() else None
