"""The way of one sample: forecast, guard, score, learn."""

import math

import numpy as np

from ltvid._compile import kernel
from ltvid._types import Array
from ltvid.identify import _guard, _window
from ltvid.identify._bank import REVIEW, Bank
from ltvid.identify._guard import MISSING, SPIKE, Guard
from ltvid.identify._history import History, bridged, wild
from ltvid.identify._kalman import FOLLOW, IDLE, LEARN
from ltvid.identify._plan import TRIAL, Plan
from ltvid.identify._watch import COUNT, HIGHEST, LOWEST, MEAN, SCALE, Excitation, Levels

HISTORY = 250
WARY = 3  # A spike may open a burst, of which the next few values may pass the guard.
BLIND = 100  # Samples without any output after which the filters stop drifting.


class Engine:
    """The whole state of an identifier. Samples are (outputs, inputs), with NaN where missing.

    Signals are held relative to `origin`, so that a large operating point costs no digits.
    """

    def __init__(self, inputs: int, outputs: int, plan: Plan, guard: bool) -> None:
        size = inputs + outputs
        self.outputs, self.warm_up, self.guarded = outputs, plan.warm_up, guard
        self.bank = bank = Bank(inputs, outputs, plan)
        self.window = _window.Window(inputs, outputs, bank.depth, bank.lag)
        self.history = History(max(HISTORY, plan.warm_up), size)
        self.levels = Levels(inputs, outputs)
        self.excitation = Excitation(inputs, outputs, min(4, bank.depth - 1))
        self.guard = Guard(outputs, bank.depth)
        self.origin = np.zeros(size)
        self.correlation = np.eye(outputs)  # Of the outputs' one-step errors.
        self.seeded = False
        self.unseen = True  # Some channel has not had a value yet.
        self.learned = 0  # Samples offered for learning.
        self.unbroken = 0  # Samples since the last break.
        self.wary = 0  # Samples until a value that passes the guard may be learned from.

    def update(self, sample: Array, learn: bool) -> tuple[Array, Array, Array, bool]:
        """Return the innovation, its deviation, the outputs' estimate, and whether they changed.

        An input too wild to be true is turned into NaN in `sample`.
        """
        outputs, bank, window, guard = self.outputs, self.bank, self.window, self.guard
        self.learned += learn
        if not self.seeded:
            self._gather(sample, learn)
            return np.full(outputs, np.nan), np.full(outputs, np.nan), sample[:outputs], False
        if self.unseen:
            self._welcome(sample)
        previous = window.values[: len(sample)].copy()
        measured, estimate, unknown = self.levels.inputs(
            sample, self.origin, previous, self.guarded
        )
        if self.excitation.idle:
            stir = self.excitation.stir(estimate[outputs:] - previous[outputs:])
            self.levels.surprise = max(self.levels.surprise, stir)
        estimate[:outputs] = bank.blend.expect(estimate[outputs:])
        spread = self.project(unknown) if window.unsure or unknown is not None else None
        hopes = None if window.calm else guard.hopes()
        deviation, outcome = self.judge(guard, measured, estimate, spread)
        innovation = measured[:outputs] - estimate[:outputs]
        if hopes is not None and outcome < 2 and np.isfinite(hopes[:, guard.reasons <= 0]).any():
            hopes[:, guard.reasons > 0] = np.nan  # The others' bursts are over.
            bank.amend(window.amend(hopes, keep=True), hopes)
            estimate[:outputs], spread = (
                bank.blend.expect(estimate[outputs:]),
                self.project(unknown),
            )
        accepted = measured
        if outcome:
            accepted = measured.copy()
            accepted[:outputs][guard.reasons > 0] = np.nan
            if outcome == 2:
                self._yield(learn)
            if spread is None or outcome == 2:
                spread = self.project(unknown)
            self.levels.bound(estimate[:outputs])
        window.push(estimate, accepted, spread)
        self.unbroken += 1

        if self.unbroken > bank.depth:
            self.excitation.push(window.values)
        mode = self._mode(accepted, estimate, deviation) if learn else FOLLOW
        if mode == LEARN:
            self._learn(measured, accepted, previous)
            if outputs > 1 and window.calm:
                _correlate(self.correlation, innovation, deviation)
        else:
            self.history.broken = True
        bank.follow(window.values, accepted, self.unbroken, mode)
        if mode == LEARN and self.history.count % REVIEW == 0:
            self._review()
        own = bank.store(window.settled, self.unbroken)
        return innovation, deviation, own + self.origin[:outputs], learn and outcome == 2

    def restart(self) -> None:
        """Mark a break in the stream."""
        self.history.broken, self.unbroken = True, 0
        self.guard.restart()
        if self.seeded:
            self.bank.restart()
            moments = max(
                (family.moments for family in self.bank.fitted), key=lambda m: len(m.mean)
            )
            self.window.lose(moments, self.levels.table[MEAN], self.levels.table[SCALE])
            self.bank.share(self.window.values, self.bank.blend.recent)
            self.bank.store(self.window.settled, 0)

    def noise(self) -> Array:
        """Return the covariance of the outputs' one-step errors."""
        return _noise(self.correlation, self.bank.blend.variance[0])

    def cap(self) -> Array:
        """Return the largest variance that each output's estimate is given."""
        table = self.levels.table[:, : self.outputs]
        width = table[HIGHEST] - table[LOWEST]
        return np.asarray(100 * width**2 + 10 * self.bank.blend.variance[0])

    def project(self, unknown: Array | None = None) -> Array:
        """Return the window's covariance at the next sample, before that is measured."""
        unknown = np.zeros(len(self.origin) - self.outputs) if unknown is None else unknown
        model = self.bank.equation(), self.noise(), unknown, self.cap()
        return _window.project(self.window.covariance, *model)

    def judge(
        self, guard: Guard, measured: Array, estimate: Array, spread: Array | None
    ) -> tuple[Array, int]:
        """Return the forecast's deviation, and what `guard.judge` makes of the sample."""
        outputs, blend = self.outputs, self.bank.blend
        wide = blend.variance[0]
        if spread is not None:
            wide = np.maximum(spread.diagonal()[:outputs], wide + 2 * self.bank.uncertainty())
        view, deviation = _view(
            *(estimate, blend.variance[0], wide, blend.counts[0], self.levels.table),
            *(self.levels.surprise, self.unbroken),
        )
        if not self.guarded:
            guard.reasons[:] = MISSING * np.isnan(measured[:outputs])
            return deviation, int(guard.reasons.any())
        if spread is not None:
            view[_guard.ECHO] = self.window.echo(guard.rejected, self.bank.equation())
        return deviation, guard.judge(measured, view)

    def _mode(self, accepted: Array, estimate: Array, deviation: Array) -> int:
        """Decide how much may be learned from a sample."""
        wanted = self.excitation.wants(accepted, estimate, deviation) or self.levels.surprise > 2.0
        if self.learned < self.warm_up:
            return LEARN
        if not self.window.calm and (self.guard.reasons == SPIKE).any():
            self.wary = WARY
        elif self.wary:
            self.wary -= 1
            if not (self.guard.reasons > 0).any():
                return FOLLOW
        if not self.window.calm and self.window.outage[: self.outputs].min() > BLIND:
            return FOLLOW
        return LEARN if wanted else IDLE

    def _review(self) -> None:
        if self.window.calm:
            self.bank.notice(self.history, self.levels.surprise <= 2.0)
        # A filter seeded while the inputs are quiet would wait long to prove itself.
        blind = not self.window.calm and self.window.outage[: self.outputs].all()
        if self.levels.recent_activity > 0.12 and not blind:
            self.bank.review(self.history, self.levels.table[SCALE])

    def _gather(self, sample: Array, learn: bool) -> None:
        """Keep the first samples, and seed from them once there are enough."""
        self.guard.reasons[:] = MISSING * np.isnan(sample[: self.outputs])
        if not learn:
            self.history.broken = True
            return
        self.history.push(sample, sample)
        if self.learned >= self.warm_up - TRIAL:
            self._seed()

    def _seed(self) -> None:
        history, outputs = self.history, self.outputs
        if self.guarded:
            for signal in history.accepted[:, :outputs].T:
                signal[wild(signal)] = np.nan
        self.origin = np.median(bridged(history.last()[0]), axis=0)
        history.measured -= self.origin
        history.accepted -= self.origin
        samples, breaks = history.last()
        filled = bridged(samples)
        anything = np.full((6, outputs), np.inf)  # The guard learns the sensors' habits from this.
        anything[_guard.EXPECTED] = 0.0
        for sample, previous in zip(samples, [filled[0], *filled[:-1]], strict=True):
            self.levels.learn(sample, previous)
            self.guard.judge(sample, anything)
        self.guard.restart()
        self.unseen, self.seeded = not self.levels.table[COUNT].all(), True
        self.unbroken = len(breaks) - int(np.flatnonzero([True, *breaks[1:]])[-1])
        newest = np.maximum(self.unbroken - 1 - np.arange(self.bank.depth), 0)
        self.window.values[:] = filled[-self.unbroken :][newest].ravel()
        for window in history.windows(self.bank.depth):
            self.excitation.push(window)
        self.bank.seed(history, self.levels.table[SCALE])
        self.bank.share(self.window.values, self.bank.blend.recent)
        self.bank.store(self.window.settled, self.unbroken)

    def _welcome(self, sample: Array) -> None:
        """Take a channel that has had no value so far as having rested at its first one."""
        unseen = self.levels.table[COUNT] == 0
        np.copyto(self.origin, sample, where=unseen & np.isfinite(sample))
        self.unseen = bool(unseen.any())
        if unseen[: self.outputs].all():  # Nothing has been learned yet.
            self.bank.change = self.history.count
            for family in self.bank.fitted:
                family.moments.weight = 0.0

    def _yield(self, learn: bool) -> None:
        """Believe the vindicated sensors' last samples after all, and loosen what was learned."""
        history, window, spans = self.history, self.window, self.guard.vindicated
        earlier = self.guard.rejected[:, 1 : window.lag + 1].T
        window.amend(np.where(np.arange(len(earlier))[:, None] < spans - 1, earlier, np.nan), True)
        for output in np.flatnonzero(spans):
            window.outage[output] = window.doubt[output] = 0
            if learn and not history.broken:
                slots = history.slots(int(spans[output]) - 1)
                history.accepted[slots, output] = history.measured[slots, output]
        self.levels.surprise = max(self.levels.surprise, 10.0)
        self.bank.blend.forget_forecasts()
        if learn:
            self.bank.loosen(history, int(spans.max()))
        else:
            self.bank.restart()

    def _learn(self, measured: Array, accepted: Array, previous: Array) -> None:
        bank, window, scale = self.bank, self.window, self.levels.table[SCALE]
        if self.history.broken:
            bank.blend.forget_forecasts()
        self.history.push(measured, accepted)
        self.levels.learn(accepted, previous)
        bank.blend.observe(accepted, window.settled, self.levels)
        if self.unbroken >= bank.depth and (window.calm or window.settled.any()):
            bank.learn(window.values, scale, window.settled)


@kernel
def _view(
    estimate: Array,
    variance: Array,
    unsure: Array,
    counts: Array,
    levels: Array,
    surprise: float,
    unbroken: int,
) -> tuple[Array, Array]:
    """Return what the guard is shown, and the forecast's deviation."""
    view, deviation = np.zeros((6, len(variance))), np.empty(len(variance))
    for output in range(len(variance)):
        scale, sure = levels[SCALE, output], math.sqrt(variance[output])
        wide = math.sqrt(unsure[output])
        deviation[output] = wide if counts[output] > 0 else scale
        # With little to go on, only the absurd is rejected.
        slack = 1e-5 * scale if counts[output] >= TRIAL - 5 and unbroken > 12 else 10.0 * scale
        slack = 200.0 * scale if unbroken == 0 or levels[COUNT, output] < TRIAL else slack
        slack = slack if scale > 0.0 else 1e7
        view[_guard.EXPECTED, output] = estimate[output]
        view[_guard.SURE, output] = sure * math.sqrt(surprise) + slack
        view[_guard.UNSURE, output] = wide * math.sqrt(surprise) + slack
        view[_guard.LOWEST, output] = levels[LOWEST, output]
        view[_guard.HIGHEST, output] = levels[HIGHEST, output]
    return view, deviation


@kernel
def _correlate(correlation: Array, innovation: Array, deviation: Array) -> None:
    for row in range(len(correlation)):
        for column in range(len(correlation)):
            product = innovation[row] * innovation[column]
            product = min(max(product / (deviation[row] * deviation[column] + 1e-200), -9.0), 9.0)
            target = product + 1e-3 * (row == column)
            correlation[row, column] += 0.005 * (target - correlation[row, column])


@kernel
def _noise(correlation: Array, variance: Array) -> Array:
    noise = np.empty(correlation.shape)
    for row in range(len(variance)):
        for column in range(len(variance)):
            share = variance[row] * variance[column]
            share /= correlation[row, row] * correlation[column, column]
            kept = 1.0 if row == column else 0.97  # So that it stays well away from singular.
            noise[row, column] = kept * correlation[row, column] * math.sqrt(share)
    return noise
