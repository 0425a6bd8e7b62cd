"""The front door: online identification and prediction."""

import copy
from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ltvid import _checks, trackers
from ltvid._types import Array
from ltvid.behavior import Behavior, Trajectory
from ltvid.behavior.windows import Recordings, recordings
from ltvid.identify import _channels, _equations, _export, _forecast, _plan, _saving
from ltvid.identify._engine import Engine
from ltvid.identify._guard import REASONS
from ltvid.identify._tracked import Tracked, TrackerSource
from ltvid.identify.results import AffineForecast, Forecast, OperatingPoint, Realization, Step

if TYPE_CHECKING:
    import control

Channels = int | str | Sequence[str]
_MOST_STEPS = 10_000_000  # Times the number of channels, in one forecast.


class Identifier:
    """Identifies a time-varying plant sample by sample, and forecasts its outputs.

    Several candidate models run side by side, and their forecasts are blended by recent error.
    A setting that is given is obeyed; one left out is chosen in this way. With `past`, `order` and
    `memory` all given, there is one plain model.

    Parameters
    ----------
    inputs, outputs
        Counts or names. There may be no inputs.
    horizon
        The number of steps over which forecasts are judged.
    dt
        Time between samples, for exported models. `fit` and `replay` take it from their data.
    tracker
        "gerost" (the default), "great", "grouse", "grasta", "reprocs" or "flag"; a `Tracker`,
        which is then advanced; or a function that builds one from a first basis. It is given
        centred, standardised Hankel columns.
    past
        Samples that a forecast starts from.
    order
        The number of states.
    memory
        About how many samples are remembered: the tracker's window.
    predictor
        "conditional" (the default) or "pseudo-inverse" (the paper's).
    refine
        Whether Kalman filters on a short difference equation join in. They find their own memory,
        so by default they do unless `memory` or the pseudo-inverse is asked for.
    guard
        Whether to test the sensors. NaN counts as missing either way.

    Attributes
    ----------
    input_names, output_names, horizon, dt
        As given; `dt` is None until it is known.
    samples
        The number of calls to `update`.
    last_input, last_step
        The last update's inputs, each held while it is missing, and its result; None at first.

    Examples
    --------
    >>> import ltvid
    >>> data = ltvid.plants.MassSpringDamper(noise=0.01, seed=0).simulate(405)
    >>> model = ltvid.Identifier(inputs=1, outputs=1, horizon=5)
    >>> for t in range(400):
    ...     step = model.update(data.inputs[:, t], data.outputs[:, t])
    >>> forecast = model.predict(data.inputs[:, 400:])
    >>> bool(abs(forecast.outputs - data.outputs[:, 400:]).max() < 0.05)
    True
    """

    _compiled: ClassVar[bool] = False

    def __new__(cls, *args: Any, **options: Any) -> Self:
        # Here rather than in __init__, so that a loaded or unpickled model is compiled too.
        if not Identifier._compiled:
            Identifier._compiled = True
            _rehearse()
        return super().__new__(cls)

    @_checks.lists_options
    def __init__(
        self,
        inputs: Channels,
        outputs: Channels,
        horizon: int = 5,
        *,
        dt: float | None = None,
        tracker: TrackerSource | None = None,
        past: int | None = None,
        order: int | None = None,
        memory: int | None = None,
        predictor: str | None = None,
        refine: bool | None = None,
        guard: bool = True,
    ) -> None:
        for name, given in (("inputs", inputs), ("outputs", outputs)):
            if isinstance(given, int):
                _checks.whole_number(name, given, least=0, most=_plan.MOST_CHANNELS)
        self.input_names = _checks.channel_names("inputs", inputs, "u")
        self.output_names = _checks.channel_names("outputs", outputs, "y")
        counts = len(self.input_names), _checks.whole_number("outputs", len(self.output_names))
        self.horizon = _checks.whole_number("horizon", horizon, most=_plan.MOST_HORIZON)
        self.dt = None if dt is None else _checks.positive_number("dt", dt)
        if isinstance(tracker, str):
            tracker = _checks.one_of("tracker", tracker.lower(), trackers.NAMES)
        elif not (tracker is None or callable(tracker) or isinstance(tracker, trackers.Tracker)):
            raise TypeError(
                f"tracker is {tracker!r}, but must be a name ({', '.join(trackers.NAMES)}), an "
                "object with basis and update, or a function that builds one from a basis."
            )
        for name, flag in (("refine", False if refine is None else refine), ("guard", guard)):
            if not isinstance(flag, bool | np.bool_):
                raise TypeError(f"{name} is {flag!r}, but must be True or False.")
        if predictor is not None:
            _checks.one_of("predictor", predictor, _plan.PREDICTORS)
        pinned: dict[str, Any] = {
            "past": _optional("past", past, 1, _plan.MOST_ROWS),
            "order": _optional("order", order, 0 if counts[0] else 1, _plan.MOST_ROWS),
            "memory": _optional("memory", memory, 10, _plan.MOST_MEMORY),
            "predictor": predictor,
            "refine": None if refine is None else bool(refine),
        }
        plan = _plan.plan(*counts, self.horizon, tracker=tracker, **pinned)
        self._engine = Engine(*counts, plan, bool(guard))
        self._depth, self._order = plan.depth, plan.order
        label = tracker if isinstance(tracker, str | None) else type(tracker).__name__
        self._settings = {"horizon": self.horizon, "tracker": label, **pinned, "guard": bool(guard)}
        self.samples = 0
        self.last_input: Array | None = None
        self.last_step: Step | None = None
        for family in plan.fitted:
            if isinstance(family, Tracked):
                family.rehearse()

    def __repr__(self) -> str:
        state = f"led by {self.leader}" if self.ready else f"ready in {self._remaining()} samples"
        return (
            f"<Identifier: {len(self.input_names)} input(s), {len(self.output_names)} output(s), "
            f"horizon {self.horizon}, {state}>"
        )

    def __copy__(self) -> Self:
        return copy.deepcopy(self)  # Two models that shared their arrays would corrupt each other.

    @property
    def settings(self) -> dict[str, Any]:
        """The settings as given, with None for those chosen from the data."""
        return dict(self._settings)

    @property
    def warm_up(self) -> int:
        """The number of samples to learn from before the first forecast."""
        return self._engine.warm_up

    @property
    def ready(self) -> bool:
        """Whether the model can forecast. It never reverts."""
        return self._engine.learned >= self._engine.warm_up

    @property
    def leader(self) -> str:
        """The candidate that has lately forecast best over all outputs."""
        return self._engine.bank.names[self._ready_engine().bank.blend.leader()]

    @property
    def weights(self) -> dict[str, float]:
        """Each candidate's share of the forecast, averaged over the outputs."""
        engine = self._ready_engine()
        return dict(
            zip(engine.bank.names, engine.bank.blend.weights.mean(axis=1).tolist(), strict=True)
        )

    @property
    def behavior(self) -> Behavior:
        """The leader's behaviour, over windows of a past and the horizon.

        Unless `order` is given, its order is the leader's, which may spend many states on noise.
        """
        return _export.behavior(self._ready_engine(), self._order, self._depth)

    @property
    def operating_point(self) -> OperatingPoint:
        """The (inputs, outputs) from which the signals of `to_control` deviate."""
        return self.realization().operating_point

    def update(self, u: ArrayLike | None, y: ArrayLike, learn: bool = True) -> Step:
        """Take in one sample.

        Parameters
        ----------
        u, y
            The inputs applied and the outputs measured at this sample. NaN or infinity marks a
            value as missing. `u` is None if there are no inputs.
        learn
            False follows the signals and leaves the model as it is.
        """
        engine = self._engine
        count = engine.outputs
        sample = np.concatenate(
            [_checks.sample("y", y, count), _checks.sample("u", u, len(self.input_names))]
        )
        _equations.mark_missing(sample)
        was_ready = self.ready
        innovation, deviation, estimate, changed = engine.update(sample, bool(learn))
        self.samples += 1
        missing, applied = np.isnan(sample[count:]), sample[count:]
        if not engine.window.calm or not engine.seeded:
            applied[missing] = 0.0 if self.last_input is None else self.last_input[missing]
        reasons = engine.guard.reasons
        self.last_input = applied
        self.last_step = step = Step(
            *(innovation, deviation, estimate, reasons != 0),
            tuple([REASONS[reason] for reason in reasons.tolist()]),
            *(missing, was_ready or self.ready, engine.excitation.excited, changed),
        )
        if step.ready and not was_ready:
            _channels.warn_of_idle(engine.history.last()[0], self.output_names + self.input_names)
        return step

    def fit(self, data: Recordings) -> None:
        """Learn from a `Trajectory` or a list of them, with a break before each but the first."""
        parts = recordings(data)
        self.adopt(parts[0])
        segments = [segment for part in parts for segment in part.segments()]
        length = sum(map(len, segments))
        if length < self._remaining():
            raise ValueError(
                f"The data has {length} samples, but the model needs {self._remaining()} before "
                "its first forecast. Give it a longer record."
            )
        longest, depth = max(map(len, segments)), self._engine.bank.depth
        if len(segments) > 1 and longest < depth:
            raise ValueError(
                f"The longest recording has {longest} samples, but a window needs {depth}. "
                "Give longer recordings, or a shorter past."
            )
        for index, segment in enumerate(segments):
            if index:
                self.restart()
            for u, y in zip(segment.inputs.T, segment.outputs.T, strict=True):
                self.update(u, y)

    def adopt(self, data: Trajectory) -> None:
        """Take `dt` and the names from `data` where they were not given, and check the rest."""
        names = _channels.agreed((self.input_names, self.output_names), self.dt, data)
        self.input_names, self.output_names = names
        self.dt = self.dt or data.dt

    def restart(self) -> None:
        """Mark a break in the stream. What was learned stays."""
        self._engine.restart()

    def predict(self, u_future: ArrayLike | None = None, *, transpose: bool = False) -> Forecast:
        """Forecast the samples after the last update.

        Parameters
        ----------
        u_future
            Their inputs, with shape (input, step), for any number of steps. Without inputs, the
            number of steps, which is the horizon by default.
        transpose
            Whether `u_future` is (step, input).
        """
        engine, count = self._ready_engine(), len(self.input_names)
        if count and u_future is None:
            raise ValueError(f"u_future is None, but must have shape ({count}, steps).")
        if not count and np.ndim(u_future) == 0:  # type: ignore[arg-type]
            inputs = np.empty((0, self._steps(self.horizon if u_future is None else u_future)))
        else:
            assert u_future is not None
            inputs = _checks.signal("u_future", u_future, channels=count, transpose=transpose)
        if _equations.mark_missing(inputs.reshape(-1)):
            raise ValueError("u_future holds NaN or infinite values; a forecast needs every input.")
        variance = _forecast.variance(engine, inputs.shape[1])
        return Forecast(_forecast.mean(engine, inputs.T).T, np.sqrt(variance).T)

    def affine_forecast(self, steps: int, measured: ArrayLike | None = None) -> AffineForecast:
        """Return the forecast as a function of the coming inputs, as a controller needs it.

        Parameters
        ----------
        steps
            The forecast's length.
        measured
            The first step's outputs, if they are already known; they then do not depend on that
            step's inputs. The guard tests them, and the model is not changed.
        """
        engine = self._ready_engine()
        steps = _checks.whole_number("steps", steps, most=_plan.MOST_HORIZON)
        if measured is not None:
            measured = _checks.sample("measured", measured, engine.outputs)
            _equations.mark_missing(measured)
        return _forecast.affine(engine, steps, measured)

    def realization(self) -> Realization:
        """Return the leader as matrices, with its present state and its noise covariances."""
        return _export.realization(self._ready_engine(), self._order)

    def to_control(self) -> "control.StateSpace":
        """Return the leader in the user's units, in deviations from `operating_point`.

        python-control needs an input, so a model without any gets one that has no effect.
        """
        import control

        model = self.realization()
        # python-control reserves the dot for the signals of subsystems.
        inputs, outputs = (
            [name.replace(".", "_") for name in names]
            for names in (self.input_names, self.output_names)
        )
        b, d = (part if inputs else np.zeros((len(part), 1)) for part in (model.B, model.D))
        return control.StateSpace(
            model.A, b, model.C, d, self.dt or True, inputs=inputs or 1, outputs=outputs
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole model to a file that `ltvid.load` reads, replacing it in one step."""
        _saving.write(self, path)

    def _remaining(self) -> int:
        return max(self._engine.warm_up - self._engine.learned, 0)

    def _steps(self, steps: object) -> int:
        return _checks.whole_number("steps", steps, most=_MOST_STEPS // len(self.output_names))

    def _ready_engine(self) -> Engine:
        if not self.ready:
            raise RuntimeError(
                f"The model is not ready: it needs {self._remaining()} more samples of its "
                f"{self.warm_up}. Call update or fit until model.ready is true."
            )
        return self._engine


def load(path: str | PathLike[str]) -> Identifier:
    """Read a model written by `Identifier.save`. It continues exactly as the saved one would.

    The file holds only numbers and text, so reading it runs no code from it.
    """
    return _saving.read(path, Identifier)


def _optional(name: str, value: int | None, least: int, most: int) -> int | None:
    return None if value is None else _checks.whole_number(name, value, least=least, most=most)


def _rehearse() -> None:
    """Take every path through the kernels once, so that none is compiled in a control loop."""
    model = Identifier(1, 2, 2, past=1)
    for t, row in enumerate(np.random.default_rng(0).normal(size=(model.warm_up + 2, 3))):
        model.update(row[0], row[1:] * (np.nan if t == model.warm_up else 1))
    model.predict(np.zeros(3))
    model.affine_forecast(2, np.zeros(2))
    engine, late = model._engine, np.zeros((2, 2))
    engine.bank.amend(engine.window.amend(late), late)
    model.restart()
