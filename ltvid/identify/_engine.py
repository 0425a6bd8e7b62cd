"""The way of one sample: forecast, guard, score, learn."""

import numpy as np

from ltvid._types import Array, Flags
from ltvid.identify import _equations, _window
from ltvid.identify._blend import Blend
from ltvid.identify._guard import MISSING, Guard
from ltvid.identify._history import History, bridged, wild
from ltvid.identify._plan import TRIAL, Plan
from ltvid.identify._tracked import Tracked
from ltvid.identify._watch import COUNT, HIGHEST, LOWEST, MEAN, SCALE, Excitation, Levels
from ltvid.identify.results import AffineForecast

HISTORY = 250
MOST_SCORED = 30  # Steps of a forecast that are scored; the deviation beyond is the model's own.
FIRST_WAIT, LONGEST_WAIT = 50, 1600  # Samples between a filter's seeds.
RESOLUTION = 1e-9  # Errors below this share of an output's deviation count as none.


class Engine:
    """The whole state of an identifier. Samples are (outputs, inputs), with NaN where missing.

    Signals are held relative to `origin`, so that a large operating point costs no digits.
    """

    def __init__(self, inputs: int, outputs: int, horizon: int, plan: Plan, guard: bool) -> None:
        size = inputs + outputs
        self.outputs, self.names, self.warm_up = outputs, plan.names, plan.warm_up
        self.fitted, self.refined = plan.fitted, plan.refined
        lags = [family.lags for family in self.fitted]
        self.starts = np.cumsum([0, *map(len, lags)]).tolist()  # Of each family in the blend.
        lags.append(np.array([each.lag for each in self.refined], dtype=np.int64))
        steps = max(min(horizon, MOST_SCORED), plan.stride)
        self.blend = Blend(np.concatenate(lags), inputs, outputs, plan.stride, steps)
        self.lag = int(self.blend.lags.max())
        self.depth = max(self.lag + 1, *(len(f.moments.mean) // size for f in self.fitted))
        self.window = _window.Window(size, self.depth, self.lag)
        self.history = History(max(HISTORY, plan.warm_up), size)
        self.levels = Levels(size)
        self.excitation = Excitation(inputs, outputs, min(4, self.depth - 1))
        self.guard = Guard(outputs)
        self.guarded = guard
        self.origin = np.zeros(size)
        self.correlation = np.eye(outputs)  # Of the outputs' one-step errors.
        self.seeded = False
        self.learned = 0  # Samples offered for learning.
        self.unbroken = 0  # Samples since the last break.
        self.doubt = np.zeros(size, dtype=np.int64)  # Samples until a channel's past is sure.
        self.outage = np.zeros(size, dtype=np.int64)  # Samples for which it has been lacking.
        self.settled = np.ones(outputs, dtype=bool)
        self.calm = True  # No channel is lacking or in doubt.
        self.misfit = 1.0  # Recent squared errors over their variance.
        self.change = 0  # The count of `history` at which the plant last changed.
        self.unseen = True  # Some channel has not had a value yet.

    def update(self, sample: Array, learn: bool) -> tuple[Array, Array, Array, bool]:
        """Return the outputs' forecast, its deviation, their estimate, and whether they changed."""
        outputs, blend, window = self.outputs, self.blend, self.window
        self.learned += learn
        if self.unseen and not self._begin(sample, learn):
            nothing = np.full(outputs, np.nan)
            return nothing, nothing.copy(), sample[:outputs].copy(), False
        measured = sample - self.origin
        previous = window.values[: len(sample)].copy()
        if self.unbroken == 0:
            previous = self._resume(measured)
        self.levels.notice(measured, previous, outputs)
        estimate, unknown = self._inputs(measured, previous)
        estimate[:outputs] = expected = blend.expect(estimate[outputs:])
        spread = self._project(unknown) if window.unsure or unknown is not None else None
        deviation, changed = self._judge(self.guard, measured, expected, spread)
        accepted = measured
        if self.guard.reasons.any():
            accepted = measured.copy()
            accepted[:outputs][self.guard.reasons > 0] = np.nan
        if changed:
            self._yield(changed, learn)
            spread = None
        if spread is None and accepted is not measured:
            spread = self._project(unknown)
        if spread is not None:
            self._bound(estimate[:outputs])
        window.push(estimate, accepted, spread)
        self.unbroken += 1
        if not self.calm or spread is not None:
            self._count_doubt(accepted)

        error = (accepted[:outputs] - expected) / (deviation + 1e-80)
        if self.unbroken > self.depth:
            self.excitation.push(window.values)
        learn = learn and self._worth_learning(error)
        if learn:
            self._learn(measured, accepted, previous, error)
        else:
            self.history.broken = True
        self._follow(accepted, learn)
        own = (blend.weights * blend.recent[:, :outputs]).sum(axis=0)
        level = self.origin[:outputs]
        return expected + level, deviation, own + level, changed > 0

    def restart(self) -> None:
        """Mark a break in the stream."""
        self.history.broken, self.unbroken = True, 0
        self.guard.restart()
        self.blend.forget_forecasts()
        if self.seeded:
            self.window.lose(self.levels.table[MEAN], self.levels.table[SCALE] ** 2)
            for candidate, refined in enumerate(self.refined, self.starts[-1]):
                refined.restart()
                if refined.sound:
                    refined.publish(
                        self.blend.equations[candidate, 0], self.blend.recent[candidate]
                    )
            self._share_window(self.window.values, self.blend.recent)

    def forecast(self, inputs: Array) -> Array:
        """Return the outputs (step, output) for inputs (step, input)."""
        blend, outputs = self.blend, self.outputs
        inputs = np.ascontiguousarray(inputs - self.origin[outputs:])
        mean = _equations.blend(
            blend.equations, blend.lags, blend.recent, blend.weights, inputs, 1.0
        )
        return mean + self.origin[:outputs]

    def variance(self, steps: int) -> Array:
        """Return the forecast's variance (step, output): as measured, plus what gaps add."""
        measured = self.blend.variance
        if steps <= len(measured) and not self.window.unsure:
            return measured[:steps]
        scored = np.minimum(np.arange(steps), len(measured) - 1)
        model = self.equation(), self.noise(), self._cap(), len(self.origin) - self.outputs
        covariance = self.window.covariance
        usual = _window.variances(np.zeros_like(covariance), *model, min(steps, len(measured)))
        excess = _window.variances(covariance, *model, steps) - usual[scored]
        # Model error makes measured variances larger than the equation's, and grows alike.
        ratio = np.clip(measured[len(usual) - 1] / (usual[-1] + 1e-200), 1.0, 10.0)
        return np.asarray(measured[scored] + ratio * np.maximum(excess, 0.0))

    def applied(self, sample: Array, missing: Flags) -> Array:
        """Return the inputs of the sample just taken, with guesses for the missing ones."""
        if self.calm and not self.unseen:
            return sample[self.outputs :]
        guess = self.window.values[: len(sample)] + self.origin
        return np.where(missing, guess, sample)[self.outputs :]

    def affine_forecast(self, steps: int, measured: Array | None) -> AffineForecast:
        """Return the forecast for zero inputs, and what each input adds."""
        blend, outputs, size = self.blend, self.outputs, len(self.origin)
        recent, distrusted, known = blend.recent, self.guard.reasons > 0, 0
        free, variance = np.empty((steps, outputs)), self.variance(steps)
        if measured is not None:
            (recent, distrusted), known = self._preview(measured), 1
            recent[:, outputs:size] = -self.origin[outputs:]
            free[0] = (blend.weights * recent[:, :outputs]).sum(axis=0)
            variance = np.where(distrusted, variance, variance[[0, *range(steps - 1)]])
        zero = np.tile(-self.origin[outputs:], (steps - known, 1))
        free[known:] = _equations.blend(
            blend.equations, blend.lags, recent, blend.weights, zero, 1.0
        )
        gain = np.zeros((outputs, steps, size - outputs, steps))
        _equations.blend_gain(blend.equations, blend.lags, blend.weights, gain, known)
        return AffineForecast(
            (free + self.origin[:outputs]).T, gain, np.sqrt(variance).T, distrusted
        )

    def _preview(self, outputs: Array) -> tuple[Array, Flags]:
        """Return the candidates' windows after these outputs, and which of them are distrusted."""
        blend, count = self.blend, self.outputs
        sample = self.window.values[: len(self.origin)].copy()  # The inputs are taken as held.
        estimate = sample.copy()
        sample[:count] = outputs - self.origin[:count]
        held = np.ascontiguousarray(sample[None, count:])
        estimate[:count] = _equations.blend(
            blend.equations, blend.lags, blend.recent, blend.weights, held, 1.0
        )[0]
        spread = self._project(None) if self.window.unsure else None
        guard = Guard(count)
        guard.state = self.guard.state.copy()
        self._judge(guard, sample, estimate[:count], spread)
        distrusted = guard.reasons > 0
        sample[:count][distrusted] = np.nan
        values, recent = self.window.values.copy(), blend.recent.copy()
        _window.take(values, estimate, sample, self.window.covariance if spread is None else spread)
        self._share_window(values, recent)
        for candidate, refined in enumerate(self.refined, self.starts[-1]):
            if blend.weights[candidate].any():
                refined.preview(sample, blend.equations[candidate, 0].copy(), recent[candidate])
        return recent, distrusted

    def equation(self) -> Array:
        """Return the one-step equation of the candidates that forecast from the shared window."""
        count, blend = self.starts[-1], self.blend
        score = blend.score[:count] + 1e-200
        weights = (score.min(axis=0) / score) ** 16
        return _equations.one_step(blend.equations[:count], weights, len(self.origin))

    def noise(self) -> Array:
        """Return the covariance of the outputs' one-step errors."""
        deviation = np.sqrt(self.blend.variance[0] / np.diag(self.correlation))
        shrunk = 0.98 * self.correlation + 0.02 * np.diag(np.diag(self.correlation))
        return np.asarray(shrunk * deviation * deviation[:, None])

    def _begin(self, sample: Array, learn: bool) -> bool:
        """Gather the first samples, and seed from them. Return whether this one is left to do."""
        fresh = np.isfinite(sample) & (self.levels.table[COUNT] == 0)
        if self.seeded and not (learn and fresh.any()):
            return True
        self.guard.reasons[:] = MISSING * np.isnan(sample[: self.outputs])
        if not learn:
            self.history.broken = True
            return False
        self.history.push(sample - self.origin, sample - self.origin)
        if self.learned >= self.warm_up - TRIAL:
            self._seed()
        return False

    def _seed(self) -> None:
        history, blend, outputs = self.history, self.blend, self.outputs
        slots = history.slots()
        if self.guarded and not self.seeded:
            for output in range(outputs):
                history.accepted[slots[wild(history.accepted[slots, output])], output] = np.nan
        shift = np.median(bridged(history.accepted[slots]), axis=0)
        self.origin += shift
        history.measured -= shift
        history.accepted -= shift
        samples, breaks = history.last()
        filled = bridged(samples)
        self.levels = Levels(len(shift))
        for sample, previous in zip(samples, [filled[0], *filled[:-1]], strict=True):
            self.levels.learn(sample, previous)
        self.unseen, self.seeded = not self.levels.table[COUNT].all(), True
        self.unbroken = len(breaks) - int(np.flatnonzero([True, *breaks[1:]])[-1])
        self._refill(filled[-self.unbroken :])
        windows = history.windows(self.depth)
        for family, equations in zip(self.fitted, self._families(), strict=True):
            family.seed(windows, self.levels.table[SCALE], equations)
        for window in windows:
            self.excitation.push(window)
        blend.score[:] = blend.counts[:] = 0.0
        blend.forget_forecasts()
        self.guard = Guard(outputs)
        for sample in samples:  # It learns how the sensors repeat and step, and doubts nothing.
            anything = np.full((2, outputs), np.inf)
            self.guard.judge(sample[:outputs], np.zeros(outputs), anything, anything)
        blend.active[self.starts[-1] :] = False
        for index in range(len(self.refined)):
            self._reseed(index)
        blend.store(self.settled)

    def _refill(self, samples: Array) -> None:
        """Make the window hold these samples (time, channel), and the first of them before."""
        newest = samples[np.maximum(len(samples) - 1 - np.arange(self.depth), 0)]
        self.window = _window.Window(len(self.origin), self.depth, self.lag)
        self.window.values[:] = newest.ravel()
        self._share_window(self.window.values, self.blend.recent)

    def _resume(self, measured: Array) -> Array:
        """After a break, take the plant as having rested at the first sample, if that is sane."""
        mean, scale = self.levels.table[MEAN], self.levels.table[SCALE]
        level = np.where(np.abs(measured - mean) <= 1e3 * scale, measured, mean)
        self.window.lose(level, scale**2)
        self._share_window(self.window.values, self.blend.recent)
        self.doubt[:], self.calm = self.lag + 1, False
        return level

    def _inputs(self, measured: Array, previous: Array) -> tuple[Array, Array | None]:
        """Return the sample with guesses for missing inputs, and their variances if any is."""
        estimate = measured.copy()
        inputs = estimate[self.outputs :]
        if inputs @ inputs >= 0:  # No NaN.
            return estimate, None
        guess, variance = (part[self.outputs :] for part in self.levels.guess(previous))
        missing = np.isnan(inputs)
        inputs[missing] = guess[missing]
        return estimate, variance * missing

    def _cap(self) -> Array:
        table = self.levels.table[:, : self.outputs]
        return np.asarray(100 * (table[HIGHEST] - table[LOWEST]) ** 2 + 10 * self.blend.variance[0])

    def _project(self, unknown: Array | None) -> Array:
        unknown = np.zeros(len(self.origin) - self.outputs) if unknown is None else unknown
        model = self.equation(), self.noise(), unknown, self._cap()
        return _window.project(self.window.covariance, *model)

    def _bound(self, outputs: Array) -> None:
        """Keep estimates near the range seen, lest an unstable equation feed on itself."""
        lowest, highest = self.levels.table[[LOWEST, HIGHEST], : self.outputs]
        np.clip(outputs, 11 * lowest - 10 * highest, 11 * highest - 10 * lowest, out=outputs)

    def _judge(
        self, guard: Guard, measured: Array, expected: Array, spread: Array | None
    ) -> tuple[Array, int]:
        """Return the forecast's deviation, and the guard's word on a change of the plant."""
        outputs, table = self.outputs, self.levels.table
        variances = self.blend.variance[[0, 0]]
        if spread is not None:
            variances[1] = np.maximum(spread.diagonal()[:outputs], variances[0])
        deviations = np.sqrt(variances)
        if not self.guarded:
            guard.reasons[:] = MISSING * np.isnan(measured[:outputs])
            return deviations[1], 0
        allowed = deviations * self.levels.surprise**0.5 + 1e-5 * table[SCALE, :outputs]
        if self.learned < self.warm_up or self.unbroken < 2:
            allowed += 10 * table[SCALE, :outputs]
        allowed[:, table[SCALE, :outputs] == 0] = 1e3 * np.abs(self.origin[:outputs]).max() + 1e6
        limits = np.ascontiguousarray(table[LOWEST:, :outputs])
        return deviations[1], guard.judge(measured[:outputs], expected, allowed, limits)

    def _yield(self, span: int, learn: bool) -> None:
        """Believe the last `span` samples after all, and loosen what was learned before."""
        history, blend = self.history, self.blend
        slots = history.slots(span - 1)
        blamed = np.flatnonzero(self.guard.reasons == 0)
        if learn and not history.broken:
            for output in blamed:
                history.accepted[slots, output] = history.measured[slots, output]
            self._refill(bridged(history.last(self.depth)[0]))
        else:
            self.window.lose(self.window.values[: len(self.origin)], self.levels.table[SCALE] ** 2)
        self.doubt[:] = self.outage[:] = 0
        blend.forget_forecasts()
        self.levels.surprise = max(self.levels.surprise, 1e4)
        if learn:
            self.change = history.count - span
            for family in self.fitted:
                if family.moments.memory < 1000:
                    family.moments.weight = min(family.moments.weight, 10.0)
            for refined in self.refined:
                refined.loosen()
                refined.due, refined.patience = history.count + FIRST_WAIT, FIRST_WAIT

    def _count_doubt(self, accepted: Array) -> None:
        """A gap leaves its channel in doubt for as long again, up to the longest past."""
        lacking = np.isnan(accepted)
        self.outage = (self.outage + 1) * lacking
        self.doubt = np.maximum(self.doubt - 1, np.minimum(self.outage, self.lag) + lacking)
        # An input that stays missing is as good as a constant one.
        driven = not np.any(
            (self.doubt > 0) & (self.outage < 3 * self.depth), where=self._is_input()
        )
        self.settled = (self.doubt[: self.outputs] == 0) & driven
        self.calm = not self.doubt.any()

    def _is_input(self) -> Flags:
        return np.arange(len(self.origin)) >= self.outputs

    def _worth_learning(self, error: Array) -> bool:
        """Idle data would only wash out what is known, unless forecasts are getting worse."""
        worst = float(np.fmax.reduce(error * error))
        if worst >= 0:
            self.misfit += 0.05 * (min(worst, 25.0) - self.misfit)
        if not self.calm and self.outage[: self.outputs].min() > 2 * FIRST_WAIT:
            return False
        usual = 2.0 + np.log(self.outputs) * 2
        return not self.excitation.idle or self.misfit > usual or self.learned < self.warm_up

    def _learn(self, measured: Array, accepted: Array, previous: Array, error: Array) -> None:
        blend, window, scale = self.blend, self.window.values, self.levels.table[SCALE]
        if self.history.broken:
            blend.forget_forecasts()
        self.history.push(measured, accepted)
        self.levels.learn(accepted, previous)
        floor = RESOLUTION * scale[: self.outputs]
        blend.observe(accepted, self.settled, self.levels.surprise, floor)
        if self.outputs > 1 and self.calm:
            bounded = np.clip(error, -3, 3)
            self.correlation += 0.005 * (np.outer(bounded, bounded) - self.correlation)
            self.correlation.flat[:: self.outputs + 1] += 1e-6
        if self.unbroken >= self.depth and (self.calm or self.settled.any()):
            for family, equations in zip(self.fitted, self._families(), strict=True):
                family.learn(window, scale, self.settled, equations)

    def _follow(self, accepted: Array, learn: bool) -> None:
        """Bring every candidate's window up to date, and seed afresh one that needs it."""
        blend = self.blend
        self._share_window(self.window.values, blend.recent)
        for candidate, refined in enumerate(self.refined, self.starts[-1]):
            adapt = learn and self.unbroken > refined.lag
            refined.update(accepted, adapt, blend.equations[candidate, 0], blend.recent[candidate])
            blend.active[candidate] = refined.sound
        if learn and self.history.count % 10 == 0 and self.settled.any():
            self._review()
        blend.store(self.settled)

    def _review(self) -> None:
        blend, count, scale = self.blend, self.history.count, self.levels.table[SCALE]
        for family, equations in zip(self.fitted, self._families(), strict=True):
            if isinstance(family, Tracked) and np.any(scale > 4 * family.scale):
                windows = self.history.windows(self.depth)
                if len(windows) > family.rank:
                    family.seed(windows, scale, equations)
                    for refined in self.refined:
                        refined.due, refined.patience = count + FIRST_WAIT, FIRST_WAIT
        if self.refined:
            index = count // 10 % len(self.refined)
            refined, first = self.refined[index], self.starts[-1]
            if count >= refined.due:
                score = blend.score + 1e-200
                behind = np.log(score[first + index] / score[:first].min(axis=0)).mean() > 0
                if behind or not refined.sound:
                    self._reseed(index)

    def _reseed(self, index: int) -> None:
        refined, candidate, blend = self.refined[index], self.starts[-1] + index, self.blend
        count = self.history.count
        if refined.seed(*self.history.last(count - self.change)):
            refined.publish(blend.equations[candidate, 0], blend.recent[candidate])
            blend.admit(candidate)
            blend.active[candidate] = refined.sound
            refined.patience = min(max(FIRST_WAIT, refined.patience * 3 // 2), LONGEST_WAIT)
        refined.due = count + refined.patience

    def _families(self) -> list[Array]:
        equations, starts = self.blend.equations, self.starts
        return [equations[starts[index] : starts[index + 1]] for index in range(len(self.fitted))]

    def _share_window(self, values: Array, recent: Array) -> None:
        recent[: self.starts[-1]] = values[: recent.shape[1]]
