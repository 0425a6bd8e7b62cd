"""Least-squares control against the worst behaviour in a chordal ball."""

import numpy as np
from numpy.typing import ArrayLike

from ltvid import _checks
from ltvid._checks import lists_options
from ltvid._types import Array
from ltvid.behavior.subspace import Behavior
from ltvid.behavior.windows import Recordings, per_row
from ltvid.control._arguments import Bounds, Channels
from ltvid.control._objective import Objective, Prediction
from ltvid.control._recorded import RecordedModel
from ltvid.control.base import Controller


class RobustController(Controller):
    """The robust least-squares controller of Bharadwaj et al. (arXiv 2511.09242).

    It solves min over x, max over Y, of ‖P_Y x − b‖² + γ‖M(P_Y x − b)‖². Here b stacks the recent
    past and the reference, M picks the past, and Y is any behaviour within a chordal distance
    `radius` of the recording's. Windows are weighted so that this cost is a plain squared
    distance whose future part is the cost of `PredictiveController`, and the ball is measured in
    the same way. The worst behaviour then has a closed form, and the plan is the best on it that
    respects the bounds. It does not adapt, and guards only against missing values.

    Parameters
    ----------
    data, horizon, past
        As in `DeePC`.
    order
        The plant's number of states; by default as in `Behavior.from_data`.
    radius
        ρ, from 0 to below 1: the sine of the angle by which the behaviour may be wrong. A
        larger radius makes larger moves; keep ρ·√(1 + γ) under about 0.3, or the loop may ring.
    past_weight
        γ. Missing a past sample costs 1 + γ times its channel's weight.
    output_weight, input_weight, rate_weight, input_bounds, rate_bounds, output_bounds, disturbances
        As in `PredictiveController`. Each input needs an input weight or a rate weight.

    Examples
    --------
    >>> from ltvid.plants import MassSpringDamper
    >>> plant = MassSpringDamper(stiffness=5.0, seed=0)
    >>> controller = RobustController(plant.simulate(300), horizon=15, input_bounds=(-3, 3))
    >>> for _ in range(60):
    ...     u = controller.plan(0.2).next_input
    ...     controller.model.update(u, plant.step(u))
    >>> plant.true_output.round(1)
    array([0.2])
    """

    model: RecordedModel

    @lists_options
    def __init__(
        self,
        data: Recordings,
        horizon: int,
        *,
        past: int = 10,
        order: int | None = None,
        radius: float = 0.02,
        past_weight: float = 30.0,
        output_weight: ArrayLike = 1.0,
        input_weight: ArrayLike = 0.0,
        rate_weight: ArrayLike = 1e-3,
        input_bounds: Bounds = None,
        rate_bounds: Bounds = None,
        output_bounds: Bounds = None,
        disturbances: Channels = (),
    ) -> None:
        self._radius = _checks.positive_number("radius", radius, or_zero=True)
        if self._radius >= 1:
            raise ValueError(f"radius is {radius}, but is the sine of an angle, and below 1.")
        past_weight = _checks.positive_number("past_weight", past_weight, or_zero=True)
        model = RecordedModel(data, past, horizon)
        objective = Objective(
            model.input_names,
            len(model.output_names),
            horizon,
            output_weight=output_weight,
            input_weight=input_weight,
            rate_weight=rate_weight,
            input_bounds=input_bounds,
            rate_bounds=rate_bounds,
            output_bounds=output_bounds,
            disturbances=disturbances,
        )
        if not (objective.input_weight + objective.rate_weight).all():
            raise ValueError("Each input needs an input_weight or a rate_weight above zero.")
        super().__init__(model, objective)
        basis = Behavior.from_data(data, model.depth, order=order).basis
        unit = model.scale[:, None]
        self._basis = unit * np.linalg.qr(basis / unit).Q
        # A channel that the cost leaves out is weighted like the outputs, deviation for deviation.
        usual = np.mean(objective.output_weight * model.scale[model.first_rows] ** 2) or 1.0
        prices = np.concatenate([np.zeros(objective.inputs), objective.output_weight])
        prices[objective.moved] = objective.input_weight + objective.rate_weight
        prices = per_row(prices, objective.inputs, model.depth)
        prices = np.where(prices > 0, prices, usual / model.scale**2)
        self._known_weights = np.sqrt((1 + past_weight) * prices)
        self._moved_rows = model.input_rows.reshape(-1, horizon)[objective.moved].ravel()
        # The input terms are ‖effort · inputs − pull · last input‖², or but for a constant
        # ‖root · (inputs − cheapest · last input)‖².
        steps, rates = np.eye(horizon), np.diag(np.sqrt(objective.rate_weight))
        changes = np.kron(rates, steps - np.eye(horizon, k=-1))
        effort = np.vstack([changes, np.kron(np.diag(np.sqrt(objective.input_weight)), steps)])
        pull = np.vstack([np.kron(rates, steps[:, :1]), np.zeros((len(changes), len(rates)))])
        self._input_root = np.linalg.qr(effort).R
        self._cheapest = np.linalg.lstsq(effort, pull)[0]

    def _predict(
        self, measured: Array | None, reference: Array, last: Array, idle: Array
    ) -> Prediction:
        model, objective, moved = self.model, self._objective, self._moved_rows
        target, known = model.window(measured, last), model.past_rows
        weights, wanted = self._known_weights.copy(), np.isfinite(reference)
        future = model.output_rows.reshape(reference.shape)
        if measured is not None:
            known = np.concatenate([known, model.first_rows])
            future, reference, wanted = future[:, 1:], reference[:, 1:], wanted[:, 1:]
        target[future[wanted]] = reference[wanted]
        weights[future] = np.sqrt(objective.output_weight)[:, None] * wanted
        target[model.input_rows] = idle.ravel()
        target[moved] = self._cheapest @ last[objective.moved]
        metric = np.diag(weights)
        metric[np.ix_(moved, moved)] = self._input_root
        basis = worst_basis(self._basis, target - model.mean, metric, self._radius)

        # Coordinates of the worst behaviour: the future inputs, the state, and a constant.
        count = idle.size
        left, values, right = np.linalg.svd((basis / model.scale[:, None])[model.input_rows])
        forced = basis @ (right[:count].T / values) @ left.T / model.scale[model.input_rows]
        rest = model.mean - forced @ model.mean[model.input_rows]
        windows = np.column_stack([forced, basis @ right[count:].T, rest])
        misfit = windows[known]
        misfit[:, -1] -= target[known]
        misfit *= weights[known, None]
        # Count the state from its best fit to the past, or a large γ would swamp the other terms.
        shift = np.eye(windows.shape[1])
        shift[count:-1] -= np.linalg.lstsq(misfit[:, count:-1], misfit)[0]
        shift[count:-1, count:-1] = np.eye(len(right) - count)
        rows = np.vstack([windows[model.output_rows], misfit]) @ shift
        return Prediction(rows[:, -1], rows[:, :-1], distrusted=model.distrusts(measured))


def worst_basis(basis: Array, target: Array, metric: Array, radius: float) -> Array:
    """The subspace within `radius` that is farthest from `target`, with lengths ‖metric · v‖.

    As ‖P x − b‖² = ‖P(x − b)‖² + ‖b − P b‖², x = b is best against every subspace. The worst
    one spends the whole radius on turning the projection of b away from b.
    """
    seen = metric @ basis
    nearest = basis @ np.linalg.lstsq(seen, metric @ target)[0]
    inside, outside = np.linalg.norm(metric @ nearest), np.linalg.norm(metric @ (target - nearest))
    if min(inside, outside) <= 1e-12 * max(inside, outside):
        return basis  # Every direction is as bad as its opposite, so none is singled out.
    angle = min(np.arcsin(radius), np.arctan2(inside, outside))
    turn = (np.cos(angle) - 1) * nearest / inside - np.sin(angle) * (target - nearest) / outside
    return np.asarray(basis + np.outer(turn, (metric @ nearest) @ seen / inside))
