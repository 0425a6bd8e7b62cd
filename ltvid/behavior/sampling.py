"""From stamped rows to evenly spaced samples, with a note on all that had to be done."""

from dataclasses import dataclass, field
from itertools import accumulate, pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ltvid._types import Array, Integers

MOST_SAMPLES = 20_000_000
LONGEST_FILL = 1000  # Samples. A longer gap becomes a break.


@dataclass
class Grid:
    """Evenly spaced values (channel, time); `starts` has the first time of each recording."""

    values: Array
    dt: float
    starts: list[float] = field(default_factory=lambda: [0.0])
    breaks: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def on_grid(stamps: Array, values: Array, resample: float | None = None) -> Grid:
    """Space the rows evenly. No value is altered, unless `resample` gives a new sample time."""
    notes: list[str] = []
    stamps, values = _in_order(stamps, values, notes)
    if len(stamps) == 1:
        return Grid(values, resample or 1.0, [float(stamps[0])], notes=notes)
    if not np.diff(stamps).any():
        raise ValueError(f"Every row has the time {stamps[0]:g}. Pass dt= to space them evenly.")

    coarse = _coarse_clock(stamps, values)
    if coarse:
        dt, tick = coarse
        _check_not_stacked(values, round(tick / dt))
        steps = np.diff(stamps)
        skipped = np.where(steps > 1.5 * tick + dt, np.rint((steps - tick) / dt), 0.0)
        notes.append(
            f"The clock ticks only every {tick:.4g} s, so rows are taken as evenly spaced."
        )
    else:
        stamps, values = _without_repeats(stamps, values, notes)
        steps = np.diff(stamps)
        dt = _usual_step(steps)
        skipped = _skipped(stamps, dt)
    if resample and not coarse:  # Between uneven stamps, only a far longer step is a gap.
        skipped[steps < 2.5 * np.quantile(np.abs(steps), 0.9, method="lower")] = 0

    broken = (steps < 0) | (skipped > min(LONGEST_FILL, 10 * len(stamps)))
    runs = np.cumsum(np.r_[0, broken | (skipped > 0)])
    dt = _fitted_step(stamps, runs, dt)
    if broken.any():
        notes.append(
            f"The clock jumps or restarts {broken.sum()} time(s), first after "
            f"{stamps[np.argmax(broken)]:.10g} s; a new recording begins at each."
        )
    skipped[broken] = 0
    if skipped.any():
        notes.append(
            f"{np.count_nonzero(skipped)} gap(s) in time, the first after "
            f"{stamps[np.argmax(skipped > 0)]:.10g} s, leave {skipped.sum():.0f} sample(s) missing."
        )
    slots = np.cumsum(np.r_[0, 1 + skipped]).astype(np.int64)
    edges = list(pairwise([0, *(np.flatnonzero(broken) + 1), len(stamps)]))

    if resample:
        _check_length(sum(stamps[end - 1] - stamps[first] for first, end in edges) / resample)
        averaged = resample > 1.5 * dt
        parts = []
        for first, end in edges:
            rows = slice(first, end)
            times = stamps[first] + dt * (slots[rows] - slots[first]) if coarse else stamps[rows]
            parts.append(_resampled(times, values[:, rows], slots[rows], resample, averaged))
        method = "averaging" if averaged else "linear interpolation"
        notes.append(f"Resampled from {dt:.6g} s to {resample:.6g} s by {method}.")
    else:
        _check_length(slots[-1])
        if not coarse:
            _check_jitter(stamps, runs, dt, notes)
        parts = [_filled(values[:, first:end], slots[first:end]) for first, end in edges]
    starts = [float(stamps[first]) for first, _ in edges]
    breaks = list(accumulate(part.shape[1] for part in parts[:-1]))
    return Grid(np.hstack(parts), resample or dt, starts, breaks, notes)


def _in_order(stamps: Array, values: Array, notes: list[str]) -> tuple[Array, Array]:
    """Stamped rows, oldest first. Where the clock restarts, the order is left alone."""
    stamped = np.isfinite(stamps)
    if not stamped.any():
        raise ValueError("No row has a time. Pass dt= to space the rows evenly.")
    if not stamped.all():
        notes.append(f"{np.sum(~stamped)} row(s) without a time were left out.")
        stamps, values = stamps[stamped], values[:, stamped]
    steps = np.diff(stamps)
    if np.sum(steps < 0) > 4 * np.sum(steps > 0):
        notes.append("The rows run from newest to oldest, and were reversed.")
        stamps, values, steps = stamps[::-1], values[:, ::-1], -steps[::-1]
    if (steps < 0).any():
        usual = _usual_step(steps)
        bridged = np.abs(stamps[2:] - stamps[:-2] - 2 * usual) < usual / 2
        if (stray := np.flatnonzero(bridged & (np.abs(steps[1:]) > 5 * usual))).size:
            notes.append(f"{stray.size} stray time stamp(s) were put between their neighbours.")
            stamps = stamps.copy()
            stamps[stray + 1] = (stamps[stray] + stamps[stray + 2]) / 2
            steps = np.diff(stamps)
        # A clock that was set back, as when summer time ends, gives the same stamps again.
        again = np.r_[np.ones(len(stamps), bool), False]
        again[np.unique(stamps, return_index=True)[1]] = False
        restarts = (steps < -5 * usual) | ((steps < 0) & again[1:-1] & again[2:])
        if np.sum(steps < 0) > 2 + 0.1 * len(steps):
            raise ValueError(
                f"The time runs backwards at {np.sum(steps < 0)} of {len(stamps)} rows. Sort the "
                "rows, name another column with time=, or pass dt= to take them as they come."
            )
        order = np.lexsort((stamps, np.cumsum(np.r_[0, restarts])))
        if moved := np.count_nonzero(order != np.arange(len(order))):
            notes.append(f"{moved} row(s) were out of order, and were sorted by time.")
            stamps, values = stamps[order], values[:, order]
    return stamps, values


def _without_repeats(stamps: Array, values: Array, notes: list[str]) -> tuple[Array, Array]:
    repeated = np.r_[np.diff(stamps) == 0, False]
    if repeated.any():
        notes.append(
            f"{repeated.sum()} repeated time stamp(s), the first at "
            f"{stamps[np.argmax(repeated)]:.10g} s; the last row of each was kept."
        )
    return stamps[~repeated], values[:, ~repeated]


def _usual_step(steps: Array) -> float:
    rising = steps[steps > 0] if (steps > 0).any() else -steps
    middle = np.quantile(rising, 0.5, method="lower")
    return float(np.mean(rising[np.abs(rising / middle - 1) < 0.5]))


def _coarse_clock(stamps: Array, values: Array) -> tuple[float, float] | None:
    """The sample time and the clock's tick, if the stamps are rounded more than rows are apart.

    Then single steps vary widely, yet long stretches all last the same to within one tick.
    """
    steps = np.diff(stamps)
    reach = min(len(steps) // 3, max(200, 3 * len(steps) // int(np.count_nonzero(steps))))
    if reach < 5:
        return None
    spans = stamps[reach:] - stamps[:-reach]
    low, middle, high = np.quantile(spans, [0.15, 0.5, 0.85])
    dt = middle / reach
    if dt <= 0:
        return None
    tick = _usual_step(steps[steps > dt / 2])
    odd = np.abs(steps / tick - 1) > 0.5
    rounded = high - low < 1.1 * tick and np.quantile(steps, 0.95) < 2.1 * tick
    if odd.mean() < 0.15 or not rounded:
        return None
    changed = np.sum(np.abs(np.diff(values)) > 0, axis=0)
    written_twice = changed.any() and not changed[odd].any()
    return None if written_twice else (float(dt), tick)


def _skipped(stamps: Array, dt: float) -> Array:
    """The number of samples missing after each row but the last."""
    # After a gap all stamps are late; a late stamp that the next ones make up for is jitter.
    steps = np.diff(stamps) / dt
    lateness = np.cumsum(np.r_[0, np.where(steps < 0, 0, steps - 1)])
    lasting = np.median(sliding_window_view(np.pad(lateness, 2, mode="edge"), 5), axis=1)
    return np.where(np.diff(lasting) > 0.6, np.maximum(np.rint(steps) - 1, 0), 0.0)


def _fitted_step(stamps: Array, runs: Integers, guess: float) -> float:
    """The slope of time against row within gapless runs, rounded as far as the stamps allow."""

    def centred(series: Array) -> Array:
        return np.asarray(series - (np.bincount(runs, series) / np.bincount(runs))[runs])

    rows, times = centred(np.arange(len(stamps), dtype=np.float64)), centred(stamps - stamps[0])
    if not times.any():
        return guess
    slope = float(rows @ times / (rows @ rows))
    doubt = max(np.std(times - slope * rows) / np.ptp(rows), 1e-12 * slope)
    rounded = (float(f"{slope:.{digits}g}") for digits in range(1, 18))
    return next(step for step in rounded if abs(step - slope) <= doubt)


def _check_jitter(stamps: Array, runs: Integers, dt: float, notes: list[str]) -> None:
    errors = np.where(np.diff(runs) == 0, np.diff(stamps) / dt - 1, 0.0)
    drift = np.abs(np.convolve(errors, np.ones(20)))
    if drift.max() > 5:
        near = stamps[max(int(drift.argmax()) - 19, 0)]
        raise ValueError(
            f"The rows are not evenly spaced: near {near:.10g} s "
            f"they come at another rate than one in {dt:.3g} s. Pass resample={dt:.3g} to "
            "interpolate, rows= to pick an even stretch, or dt= to ignore the times."
        )
    if np.abs(errors).max() > 0.01:
        notes.append(
            f"The time stamps jitter: steps differ from {dt:.6g} s by {np.std(errors):.1%} "
            f"(RMS) and at most {np.abs(errors).max():.0%}. Rows are taken as evenly spaced."
        )


def _check_not_stacked(values: Array, rows: int) -> None:
    """Refuse rows that share a stamp because they take turns among several sensors."""

    def change(lag: int) -> Array:
        return np.asarray(np.nansum(np.abs(values[:, lag:] - values[:, :-lag]), axis=1))

    if 2 <= rows < values.shape[1] / 4 and (change(1) > 3 * change(rows)).all():
        raise ValueError(
            f"Each time has {rows} rows, which seem to come from different sensors. Give each "
            "sensor a column, pick one's rows with rows=, or pass dt= to take them as they are."
        )


def _check_length(samples: float) -> None:
    if samples > MOST_SAMPLES:
        raise ValueError(
            f"The record would have {samples:,.0f} samples, and the limit is {MOST_SAMPLES:,}. "
            "Pick fewer with rows=, or a longer sample time with resample=."
        )


def _filled(values: Array, slots: Integers) -> Array:
    filled = np.full((len(values), slots[-1] - slots[0] + 1), np.nan)
    filled[:, slots - slots[0]] = values
    return filled


def _resampled(times: Array, values: Array, slots: Integers, dt: float, averaged: bool) -> Array:
    """Each channel's broken line at the new times, or its mean over a step around each."""
    times = times - times[0]
    wanted = dt * np.arange(int(times[-1] / dt + 1e-6) + 1)
    # The window narrows at the ends, so that it stays centred and delays nothing.
    half = np.clip(np.minimum(wanted, times[-1] - wanted), 0, dt / 2 if averaged else 0)
    wide = half > 1e-6 * dt
    gaps = np.flatnonzero(np.diff(slots) > 1) + 1
    times = np.insert(times, gaps, (times[gaps - 1] + times[gaps]) / 2)
    values = np.insert(values, gaps, np.nan, axis=1)

    def integral(heights: Array) -> Array:
        total = np.cumsum(np.r_[0, heights * np.diff(times)])
        ends = [np.interp(wanted[wide] + side * half[wide], times, total) for side in (-1, 1)]
        return np.asarray(ends[1] - ends[0])

    result = np.empty((len(values), len(wanted)))
    for row, channel in zip(result, values, strict=True):
        known = np.isfinite(channel)
        level = np.median(channel[known]) if known.any() else 0.0
        swing = np.where(known, channel - level, 0.0)
        whole = np.interp(wanted, times, known) > 1 - 1e-6
        row[:] = np.where(whole, np.interp(wanted, times, np.where(known, channel, level)), np.nan)
        spanned = (known[1:] & known[:-1]).astype(np.float64)
        cover = integral(spanned)
        cover[cover < half[wide]] = np.nan
        row[wide] = level + integral(spanned * (swing[1:] + swing[:-1]) / 2) / cover
    return result
