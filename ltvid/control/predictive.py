"""Predictive control on a model that goes on learning."""

from typing import Any

from numpy.typing import ArrayLike

from ltvid._checks import lists_options
from ltvid._types import Array
from ltvid.control._arguments import Bounds, Channels
from ltvid.control._objective import Objective, Prediction
from ltvid.control.base import Controller


class PredictiveController(Controller):
    """Model predictive control on the present forecasts of an `Identifier`.

    A plan minimises Σ output_weight·(y − reference)² + input_weight·u² + rate_weight·(Δu)² over
    the horizon, in the user's units. The controller has no state: it reads the model's.

    Parameters
    ----------
    model
        An `Identifier`, which the caller goes on updating.
    horizon
        Steps in a plan; by default the model's. It should cover the plant's response.
    output_weight, input_weight, rate_weight
        One value, or one a channel. An input weight pulls the input towards zero, and so leaves
        a steady offset; a rate weight does not.
    input_bounds, rate_bounds
        Hard bounds (lower, upper) on the input, and on its change from one sample to the next.
        Each side is None, one value, or one a channel.
    output_bounds
        Soft bounds: met where they can be, and otherwise crossed as little as possible.
    tightening
        Deviations of the forecast by which to stay inside `output_bounds`.
    disturbances
        Names or numbers of the inputs that are measured but may not be moved.

    Examples
    --------
    >>> from ltvid import Identifier
    >>> from ltvid.plants import MassSpringDamper
    >>> plant = MassSpringDamper(noise=0.001, seed=0)
    >>> model = Identifier(inputs=1, outputs=1, horizon=15)
    >>> model.fit(plant.simulate(300))
    >>> controller = PredictiveController(model, input_bounds=(-3, 3))
    >>> for _ in range(60):
    ...     u = controller.plan(0.2).next_input
    ...     step = model.update(u, plant.step(u))
    >>> plant.true_output.round(1)
    array([0.2])
    """

    @lists_options
    def __init__(
        self,
        model: Any,
        *,
        horizon: int | None = None,
        output_weight: ArrayLike = 1.0,
        input_weight: ArrayLike = 0.0,
        rate_weight: ArrayLike = 1e-3,
        input_bounds: Bounds = None,
        rate_bounds: Bounds = None,
        output_bounds: Bounds = None,
        tightening: float = 0.0,
        disturbances: Channels = (),
    ) -> None:
        if not hasattr(model, "affine_forecast"):
            raise TypeError(
                f"model is a {type(model).__name__}, but must be an Identifier. "
                "Make one, and give it a recording with its fit method."
            )
        objective = Objective(
            model.input_names,
            len(model.output_names),
            model.horizon if horizon is None else horizon,
            output_weight=output_weight,
            input_weight=input_weight,
            rate_weight=rate_weight,
            input_bounds=input_bounds,
            rate_bounds=rate_bounds,
            output_bounds=output_bounds,
            tightening=tightening,
            disturbances=disturbances,
        )
        super().__init__(model, objective)

    def _predict(
        self, measured: Array | None, reference: Array, last: Array, idle: Array
    ) -> Prediction:
        forecast = self.model.affine_forecast(self.horizon, measured)
        gain = forecast.gain.reshape(reference.size, idle.size)
        free = forecast.free.reshape(reference.size)
        return Prediction(free, gain, forecast.std, bool(forecast.distrusted.any()))
