"""A first background from the opening frames, in which objects may already be moving."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ltvid._types import Flags, Integers
from ltvid.video._frames import Frame
from ltvid.video._patterns import WINDOW, Patterns
from ltvid.video._regions import Image
from ltvid.video._scene import LOST, Scene, mean_square

PROBES = 1800  # Values, over all channels, on which the few weights of a frame are fitted.
SHARE = 0.4  # A pixel must show its background in this share of the opening.
SHARE_DEVIATIONS = 0.524  # That share of Gaussian noise lies within this many deviations.
BLOCK = 20_000  # Pixels sorted at once.


def phase(index: int) -> float:
    """Return a number in [0, 1) by which to pick frames evenly, in step with no flicker."""
    return index * 0.6180339887498949 % 1


class Units(NamedTuple):
    """Takes a video's values to a range of about 1, where single precision is ample."""

    offset: float
    scale: float

    @classmethod
    def of(cls, frames: Sequence[Frame]) -> Self:
        picks = np.random.default_rng(0).integers(frames[0].size, size=PROBES)
        values = np.array([frame.take(picks) for frame in frames], dtype=np.float64)
        values[~np.isfinite(values)] = np.nan
        # The median over frames, so that one corrupt frame does not set the range.
        ranges = [np.nanquantile(row, [0.002, 0.998]) for row in values if not np.isnan(row).all()]
        low, high = np.median(ranges, axis=0).tolist() if ranges else (0.0, 0.0)
        return cls(low / 2 + high / 2, high - low or abs(high) or 1.0)

    def planes(self, frame: Frame) -> Image:
        """Return a frame with shape (channel, pixel), and NaN wherever it has no usable value."""
        values = frame.reshape(frame.shape[0] * frame.shape[1], -1).T
        with np.errstate(over="ignore"):
            shifted = values.astype(_float_type(frame), order="C")
            shifted -= self.offset
            shifted /= self.scale
            planes: Image = shifted.astype(np.float32, copy=False)
        if frame.dtype.kind == "f":
            planes[np.abs(planes) > 1e12] = np.nan
        return planes

    def like(self, frame: Frame, planes: Image) -> Frame:
        """Return planes in the shape and units of `frame`."""
        values = np.empty(planes.shape[::-1], dtype=_float_type(frame))
        for channel, plane in zip(values.T, planes, strict=True):  # Faster than one transpose.
            np.multiply(plane, self.scale, out=channel, dtype=values.dtype)
        values += self.offset
        return values.reshape(frame.shape)


def first_scene(
    opening: Sequence[Frame], rank: int, threshold: float
) -> tuple[Units, Scene, Flags]:
    """Return the units, the scene, and the pixels that objects cover in the first frame."""
    picks = sorted(sorted(range(len(opening)), key=phase)[:WINDOW])
    units = Units.of([opening[index] for index in picks])

    # The window holds in turn the steps between frames, the frames, and the cleaned frames.
    channels, pixels = units.planes(opening[0]).shape
    window = np.zeros((WINDOW, channels, pixels), dtype=np.float32)
    frames = window[: len(picks)]
    blocks = [frames[..., start : start + BLOCK] for start in range(0, pixels, BLOCK)]
    for frame, index in zip(frames, picks, strict=True):
        frame[:] = units.planes(opening[abs(index - 1) % len(opening)])
        frame -= units.planes(opening[index])
    jitter = np.concatenate([_variance(block) for block in blocks]) / 2
    for frame, index in zip(frames, picks, strict=True):
        frame[:] = units.planes(opening[index])
    count = 1 / units.scale if opening[0].dtype.kind in "ui" else 0.0
    probes, least_noise = _probes(frames, jitter, count)
    still = np.concatenate([_densest(block) for block in blocks], axis=-1)
    frames -= still
    variance = np.concatenate([_variance(block) for block in blocks])

    # Traffic inflates the spread of a pixel's values more than that of its steps.
    variance = np.minimum(variance, 1.5**2 * jitter)
    variance = np.minimum(variance, 4**2 * max(float(np.median(variance[probes])), least_noise**2))

    scene = Scene(opening[0].shape[:2], probes, least_noise, threshold)
    rank = min(rank, max(len(picks) // 4, 1), max(pixels // 20, 1))
    patterns = Patterns(np.zeros((WINDOW, channels, pixels), dtype=np.float32), probes, 1)
    covered = np.zeros((len(picks), pixels), dtype=bool)
    surprises = np.empty(len(picks))
    for _ in range(2):  # The first round's patterns let the second clean better.
        scene.set(still, variance, patterns)
        for slot, index in enumerate(picks):
            found = scene.explain(units.planes(opening[index]), covered[slot])
            frames[slot], covered[slot] = found.motion + found.cleaned(), found.covered
            surprises[slot] = found.surprise
        foreign = surprises > LOST * np.quantile(surprises, SHARE)  # From beyond a cut, or corrupt.
        frames[foreign], covered[foreign] = 0.0, True
        shift = frames.mean(axis=0)
        still = still + shift
        frames -= shift
        patterns = Patterns(window, probes, rank)
        views = np.maximum(len(picks) - covered.sum(axis=0), 1).astype(np.float32)
        variance = _unexplained(frames, patterns.images, probes) / views
    scene.set(still, variance, patterns)
    return units, scene, covered[0]


def _float_type(frame: Frame) -> np.dtype[np.floating]:
    return np.result_type(frame.dtype, np.float32)


def _probes(frames: Image, jitter: Image, count: float) -> tuple[Integers, float]:
    """Choose the pixels that speak for the whole frame, and the least noise worth believing.

    `count` is the step between neighbouring values that the frames' type implies, or zero.
    """
    # Black bars and burnt-out sky say nothing of noise or lighting.
    live = np.flatnonzero(jitter > 0)
    noisy = len(live) > len(jitter) / 5
    candidates = live if noisy else np.arange(len(jitter))
    probes = np.sort(np.random.default_rng(0).permutation(candidates)[: PROBES // frames.shape[1]])

    # The values show their own step, unless they are so few that they could be a drawing.
    step = float(np.nanmin(np.diff(np.unique(frames[..., probes])), initial=1.0))
    count = step if step < 1 / 20 else count
    # Rounding flickers by a count, and a codec holds blocks still and then jumps by several.
    least = min(max(1 / 128, count / 2), 2 * count)
    return probes, max(least, 1 / 4096 if noisy else 1 / 256)


def _densest(frames: Image) -> Image:
    """Return the middle of the narrowest range that holds SHARE of each pixel's values.

    Unlike the median, this finds a road that is hidden more than half of the time.
    """
    ordered = np.sort(frames, axis=0)
    span = int(SHARE * len(frames))
    widths = ordered[span:] - ordered[: len(frames) - span]
    widths[np.isnan(widths)] = np.inf
    middle = widths.argmin(axis=0)[None] + span // 2
    still: Image = np.take_along_axis(ordered, middle, axis=0)[0]
    gaps = np.isnan(still)
    still[gaps] = np.nan_to_num(ordered[0][gaps])
    return still


def _variance(differences: Image) -> Image:
    """Return each pixel's variance, judged by the smallest SHARE of its differences."""
    squares: Image = np.sort(mean_square(differences), axis=0)[int(SHARE * len(differences))]
    squares[np.isnan(squares)] = 0.0
    squares /= SHARE_DEVIATIONS**2
    return squares


def _unexplained(frames: Image, patterns: Image, probes: Integers) -> Image:
    """Return each pixel's sum of squares outside the patterns, allowing for the fit's freedom."""
    count, rank = len(frames), len(patterns)
    amounts = np.tensordot(patterns[..., probes], frames[..., probes], axes=([1, 2], [1, 2]))
    total = np.zeros(frames.shape[-1], dtype=np.float32)
    for frame, weights in zip(frames, amounts.T, strict=True):
        total += mean_square(frame - np.tensordot(weights, patterns, axes=1))
    return total * np.float32(count / max(count - 1 - rank, 1))
