"""The candidates as a whole: who learns from what, and when one is seeded afresh."""

from collections.abc import Callable

import numpy as np

from ltvid._types import Array, Flags
from ltvid.identify import _equations
from ltvid.identify._blend import Blend
from ltvid.identify._history import History
from ltvid.identify._kalman import FOLLOW, IDLE
from ltvid.identify._plan import Plan
from ltvid.identify._tracked import Tracked

FIRST_WAIT, LONGEST_WAIT = 50, 1600  # Samples between a filter's seeds.
OFFSET_GAIN = 0.05  # Share of an idle sample's error that a fitted candidate's offset takes up.
REVIEW = 5  # Samples between reviews, each of one filter, so that no step seeds two.


class Bank:
    """Fitted candidates, which forecast from the shared window, then filters, with their own."""

    def __init__(self, inputs: int, outputs: int, plan: Plan) -> None:
        self.names, self.fitted, self.refined = plan.names, plan.fitted, plan.refined
        lags = [family.lags for family in self.fitted]
        self.starts: list[int] = np.cumsum([0, *map(len, lags)]).tolist()  # Of each family.
        lags.append(np.array([each.reach for each in self.refined], dtype=np.int64))
        self.blend = Blend(np.concatenate(lags), inputs, outputs, plan.stride, plan.scored)
        self.channels = inputs + outputs
        self.lag = int(self.blend.lags.max())
        self.depth = max(self.lag + 1, *(len(f.moments.mean) // self.channels for f in self.fitted))
        self.change = 0  # The count of the history at which the plant last changed.
        self.usual = np.zeros(outputs)  # The one-step variance over a longer span.

    def seed(self, history: History, scale: Array) -> None:
        """Start every candidate from the history."""
        windows = history.windows(self.depth)
        for index, family in enumerate(self.fitted):
            family.seed(windows, scale, self._equations(index))
        self.blend.active[self.starts[-1] :] = False
        for index in range(len(self.refined)):
            self._reseed(index, history)

    def learn(self, window: Array, scale: Array, settled: Flags) -> None:
        """Fit to the shared window."""
        for index, family in enumerate(self.fitted):
            family.learn(window, scale, settled, self._equations(index))

    def follow(self, window: Array, sample: Array, unbroken: int, mode: int) -> None:
        """Bring every candidate's window up to date; the filters learn as they do so.

        An idle sample says where the plant rests and nothing of how it responds, so the filters
        follow only that, and the other candidates move only their offsets.
        """
        blend, fitted = self.blend, self.starts[-1]
        if mode == IDLE:
            errors = sample[: blend.expected.shape[1]] - blend.expected[:fitted]
            blend.equations[:fitted, 0, :, -1] += OFFSET_GAIN * np.where(
                np.isnan(errors), 0, errors
            )
        self.share(window, blend.recent)
        for candidate, refined in enumerate(self.refined, fitted):
            own = mode if unbroken > refined.reach else FOLLOW
            refined.update(sample, own, blend.equations[candidate, 0], blend.recent[candidate])
            blend.active[candidate] = refined.sound

    def store(self, settled: Flags, unbroken: int) -> Array:
        """Renew the weights, and return the blend's value of the newest outputs.

        Just after a break the filters sit out: only the shared window knows what is usual.
        """
        return self.blend.store(settled, len(self.names) if unbroken > 8 else self.starts[-1])

    def imagine(self, window: Array, method: Callable[..., None], values: Array) -> Array:
        """Return the windows that `Refined.preview` or `Refined.amend` give; change nothing."""
        blend, recent = self.blend, self.blend.recent.copy()
        self.share(window, recent)
        for candidate, refined in enumerate(self.refined, self.starts[-1]):
            if blend.weights[candidate].any():
                method(refined, values, blend.equations[candidate, 0].copy(), recent[candidate])
        return recent

    def amend(self, window: Array, outputs: Array) -> None:
        """Take in the outputs (time, output) of the last samples, which were held back."""
        blend = self.blend
        self.share(window, blend.recent)
        for candidate, refined in enumerate(self.refined, self.starts[-1]):
            refined.amend(outputs, blend.equations[candidate, 0], blend.recent[candidate], True)

    def share(self, window: Array, recent: Array) -> None:
        """Give the fitted candidates the shared window."""
        recent[: self.starts[-1]] = window[: recent.shape[1]]

    def review(self, history: History, scale: Array) -> None:
        """Seed afresh a tracker whose units are outgrown, or a filter that has fallen behind."""
        count = history.count
        for index, family in enumerate(self.fitted if count % (5 * REVIEW) == 0 else ()):
            if isinstance(family, Tracked) and (scale > 4 * family.scale).any():
                windows = history.windows(self.depth)
                if len(windows) > family.rank:
                    family.seed(windows, scale, self._equations(index))
                    self._hurry(count)
        if self.refined:
            index = count // REVIEW % len(self.refined)
            refined, first = self.refined[index], self.starts[-1]
            if count >= refined.due:
                refined.due = count + FIRST_WAIT
                if not refined.sound or self.blend.trails(first + index, first):
                    self._reseed(index, history)
                elif self.blend.weights[first + index].max() > 0.2:
                    refined.patience = FIRST_WAIT

    def notice(self, history: History, tested: bool) -> None:
        """Loosen after a change that the guard let through, which shows as growing errors.

        Errors show nothing of the kind unless the model is `tested` on inputs like these.
        """
        variance = self.blend.variance[0]
        if not tested or self.blend.counts[0].max() < 30:
            self.usual = np.maximum(self.usual * (not tested), variance)
        elif (variance > 4.0 * self.usual).any() and history.count - self.change > FIRST_WAIT:
            self.loosen(history, REVIEW)
            self.usual = variance.copy()
        else:
            self.usual += 0.04 * (variance - self.usual)

    def restart(self) -> None:
        """Forget where the plant is."""
        self.blend.forget_forecasts()
        for candidate, refined in enumerate(self.refined, self.starts[-1]):
            if refined.sound:
                refined.restart()
                refined.publish(self.blend.equations[candidate, 0], self.blend.recent[candidate])

    def loosen(self, history: History, span: int) -> None:
        """Doubt the filters, since the plant changed `span` samples ago."""
        self.change = history.count - span
        self._hurry(history.count)
        for refined in self.refined:
            refined.loosen()

    def equation(self) -> Array:
        """Return the one-step equation of the candidates that forecast from the shared window."""
        count, blend = self.starts[-1], self.blend
        return _equations.one_step(blend.equations[:count], blend.shares(count), self.channels)

    def uncertainty(self) -> Array:
        """Return the variance that the filters give their own outputs, weighted as in the blend.

        In a gap this holds what the plant may have drifted meanwhile.
        """
        total = np.zeros(self.blend.weights.shape[1])
        for weights, refined in zip(
            self.blend.weights[self.starts[-1] :], self.refined, strict=True
        ):
            if weights.any():
                total += weights * refined.uncertainty()
        return total

    def _hurry(self, count: int) -> None:
        for refined in self.refined:
            refined.due, refined.patience = min(refined.due, count + FIRST_WAIT), FIRST_WAIT

    def _reseed(self, index: int, history: History) -> None:
        refined, candidate, blend = self.refined[index], self.starts[-1] + index, self.blend
        if refined.seed(*history.last(history.count - self.change)):
            refined.publish(blend.equations[candidate, 0], blend.recent[candidate])
            blend.admit(candidate)
            blend.active[candidate] = refined.sound
            refined.patience = min(max(FIRST_WAIT, refined.patience * 3 // 2), LONGEST_WAIT)
            refined.due = history.count + refined.patience

    def _equations(self, family: int) -> Array:
        return self.blend.equations[self.starts[family] : self.starts[family + 1]]
