"""The last few hundred samples, from which candidates are seeded."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ltvid._types import Array, Flags, Integers


class History:
    """A ring of samples as they were measured, and as they may be learned from."""

    def __init__(self, length: int, channels: int) -> None:
        self.measured = np.full((length, channels), np.nan)
        self.accepted = np.full((length, channels), np.nan)
        self.breaks = np.zeros(length, dtype=bool)
        self.count = 0
        self.broken = False  # The next sample does not follow on from the last.

    def push(self, measured: Array, accepted: Array) -> None:
        """Add a sample."""
        slot = self.count % len(self.breaks)
        self.measured[slot], self.accepted[slot], self.breaks[slot] = (
            measured,
            accepted,
            self.broken,
        )
        self.count += 1
        self.broken = False

    def slots(self, count: int | None = None) -> Integers:
        """Return the places of the last `count` samples, or of all, oldest first."""
        length = len(self.breaks)
        kept = min(self.count, length, length if count is None else count)
        return np.arange(self.count - kept, self.count) % length

    def last(self, count: int | None = None) -> tuple[Array, Flags]:
        """Return the accepted samples (time, channel), and which of them follow a break."""
        slots = self.slots(count)
        return self.accepted[slots], self.breaks[slots]

    def windows(self, depth: int) -> Array:
        """Return the usable windows, one in each row."""
        samples, breaks = self.last()
        return np.array(runs(samples, breaks, depth)[:, ::-1].reshape(-1, depth * samples.shape[1]))


def runs(samples: Array, breaks: Flags, depth: int) -> Array:
    """Return (run, time, channel) for the runs of `depth` samples that span no break.

    Runs with gaps are left out, unless few would remain; short gaps are then bridged.
    """
    if len(samples) < depth:
        return np.empty((0, depth, samples.shape[1]))
    known = np.isfinite(samples)
    whole = known[:, known.any(axis=0)].all(axis=1) & known.any(axis=1)
    share = sliding_window_view(whole, depth).mean(axis=1)
    usable = (share > 0.2) & ~sliding_window_view(breaks, depth)[:, 1:].any(axis=1)
    if 2 * np.count_nonzero(usable & (share == 1)) > np.count_nonzero(usable):
        usable &= share == 1
    filled = samples if known.all() else bridged(samples)
    return np.asarray(sliding_window_view(filled, depth, axis=0)[usable].transpose(0, 2, 1))


def bridged(samples: Array) -> Array:
    """Return samples (time, channel) with straight lines across gaps, and zero for no data."""
    filled, time = np.zeros_like(samples), np.arange(len(samples))
    for signal, target in zip(samples.T, filled.T, strict=True):
        known = np.isfinite(signal)
        if known.any():
            target[:] = np.interp(time, time[known], signal[known])
    return filled


def wild(signal: Array) -> Flags:
    """Mark the values that are far out of line, for use before there is a model to ask."""
    known = np.flatnonzero(np.isfinite(signal))
    marks = np.zeros(len(signal), dtype=bool)
    if len(known) >= 10:
        values = signal[known]
        middle = np.median(sliding_window_view(np.pad(values, 2, mode="reflect"), 5), axis=1)
        usual = np.quantile(np.abs(np.diff(values)), 0.9)
        away = np.abs(values - np.median(values))
        bulk = np.quantile(away, 0.6)
        marks[known] = (np.abs(values - middle) > 4 * usual + np.quantile(away, 0.9)) & (usual > 0)
        marks[known] |= (away > 1e5 * bulk) & (bulk > 1e-9 * np.quantile(away, 0.7))
    return marks
