"""The background model: a still image, a tone curve, a subspace and each pixel's noise.

Frames have shape (channel, pixel) here, with pixels in row order and values that span about 1.
"""

from dataclasses import dataclass

import numpy as np

from ltvid._compile import kernel
from ltvid._types import Array, Flags, Integers
from ltvid.video._patterns import WINDOW, Patterns
from ltvid.video._regions import Image, find_ghosts, find_objects, widen

TONES = 4  # The tone curve is a cubic.
ROUNDS = 3  # Of reweighting in the robust fit.
DOUBT = 0.1  # The share of a modelled change that may be wrong.
LOST = 4.0  # A frame with more surprise than this is not of the scene.
RATE = 2 / WINDOW  # This gives the running means the window's mean age.
COVERED_RATE = 0.1  # Of RATE. A restless patch must learn its noise even while it is marked.
GHOST_HASTE = 8  # How much sooner a ghost joins the background than an object at rest.


@dataclass(frozen=True)
class Explanation:
    """What a scene makes of one frame."""

    background: Image
    motion: Image  # The subspace's part of the background.
    residual: Image  # Zero where the frame has no value.
    deviation: Image  # What the residual's would be without objects, by pixel.
    mask: Flags  # (row, column)
    covered: Flags  # By pixel: the mask, its rim and any gaps, where no background is seen.
    surprise: float  # The whole frame's misfit, in units of the expected noise; at least 1.

    @property
    def lost(self) -> bool:
        """Whether the scene fails to explain most of the frame."""
        return self.surprise > LOST or int(np.count_nonzero(self.mask)) > 0.6 * self.mask.size

    def cleaned(self) -> Image:
        """Return the residual as zero under objects, and within three deviations elsewhere."""
        limit = 3 * self.deviation * ~self.covered
        return np.minimum(np.maximum(self.residual, -limit), limit)


class Scene:
    """Explains a frame as still image + tone curve(still image) + patterns · weights + objects.

    The tone curve follows exposure and lighting at once, even when they have never changed
    before. Its weights and those of the patterns are fitted on the pixels `probes`.
    """

    def __init__(
        self, shape: tuple[int, ...], probes: Integers, least_noise: float, threshold: float
    ) -> None:
        self._shape = shape
        self._probes = probes
        self._least_noise = least_noise
        self._threshold = threshold
        self._age = np.zeros(shape[0] * shape[1], dtype=np.int16)  # Steps spent under cover.

    def set(self, still: Image, variance: Image, patterns: Patterns) -> None:
        """Take a still image, each pixel's variance and the patterns, and prepare the fit."""
        self._still, self._variance, self._patterns = still, variance, patterns
        channels, probes = len(still), self._probes

        # A pixel's own variance rests on few frames, so the typical one serves as a floor.
        self._floor = max(float(np.median(variance[probes])), self._least_noise**2)
        self._noise = np.maximum(variance, self._floor)
        self._probe_still = still.take(probes, axis=1)
        self._probe_noise = np.sqrt(self._noise[probes], dtype=np.float64)

        # Levels that few probes have are clipped, since the curve is unknown there.
        low, high = np.quantile(self._probe_still, [0.005, 0.995]).tolist()
        level = still.clip(low, high) - (low + high) / 2
        self._level = level / (high - low + self._least_noise)
        powers = np.vander(self._level[:, probes].ravel(), TONES).reshape(channels, -1, TONES)
        tones = np.einsum("cd,cpt->ctdp", np.eye(channels), powers)
        design = [tones.reshape(-1, channels, len(probes)), patterns.images[..., probes]]
        self._design = (np.concatenate(design) / self._probe_noise).reshape(
            -1, channels * len(probes)
        )

    def explain(self, frame: Image, covered: Flags) -> Explanation:
        """Split a frame, given the pixels that objects are expected to cover."""
        probed = (frame.take(self._probes, axis=1) - self._probe_still) / self._probe_noise
        trusted = np.tile(~covered[self._probes], len(frame))
        weights, surprise = robust_fit(self._design, probed.ravel(), trusted)

        curve, amounts = np.split(weights.astype(np.float32), [len(frame) * TONES])
        images = self._patterns.images
        motion = (amounts @ images.reshape(len(images), frame.size)).reshape(frame.shape)
        excess = np.float32((surprise**2 - 1) * self._floor)
        background, residual, contrast, deviation, missing = _subtract(
            frame, self._still, self._level, curve, motion, self._noise, excess
        )
        limit = self._threshold * deviation
        mask = find_objects(contrast.reshape(self._shape), limit.reshape(self._shape))
        covered = widen(mask).ravel() | missing
        return Explanation(background, motion, residual, deviation, mask, covered, surprise)

    def learn(self, frame: Image, found: Explanation) -> None:
        """Move the model towards a frame, from which the objects have been cleaned."""
        cleaned = found.cleaned()
        self._patterns.update(found.motion + cleaned)
        still = self._still + RATE * (found.background + cleaned - self._still)
        squares = np.minimum(mean_square(found.residual), 9 * found.deviation**2)
        rate = np.where(found.covered, np.float32(COVERED_RATE * RATE), np.float32(RATE))
        variance = self._variance + rate * (squares - self._variance)

        # Cleaning alone would keep a parked car, or the place that one has left, marked for ever.
        ghosts = widen(find_ghosts(found.mask, frame, found.background)).ravel()
        self._age[ghosts] += GHOST_HASTE
        self._age = np.where(found.covered, self._age + 1, np.maximum(self._age - 2, 0))
        settled = np.flatnonzero(self._age > WINDOW)
        still[:, settled] += found.residual[:, settled]
        self._age[settled] = 0
        self.set(still, variance, self._patterns)


@kernel
def _subtract(
    frame: Image,
    still: Image,
    level: Image,
    curve: Image,
    motion: Image,
    noise: Image,
    excess: np.float32,
) -> tuple[Image, Image, Image, Image, Flags]:
    """Return the background and residual, and each pixel's contrast, deviation and absence."""
    channels, pixels = frame.shape
    background, residual = np.empty_like(frame), np.empty_like(frame)
    contrast, deviation = np.zeros_like(noise), np.zeros_like(noise)
    missing = np.zeros(pixels, dtype=np.bool_)
    # Several short loops, because the compiler turns only such into vector instructions.
    for c in range(channels):
        cubic, square, slope, lift = curve[c * TONES : (c + 1) * TONES]
        for p in range(pixels):
            x = level[c, p]
            background[c, p] = ((cubic * x + square) * x + slope) * x + lift + motion[c, p]
        for p in range(pixels):
            deviation[p] += background[c, p] * background[c, p]
            background[c, p] += still[c, p]
        for p in range(pixels):
            left = frame[c, p] - background[c, p]
            missing[p] |= left != left
            residual[c, p] = left if left == left else np.float32(0)
        for p in range(pixels):
            contrast[p] += residual[c, p] * residual[c, p]
    share, doubt = np.float32(1 / channels), np.float32(DOUBT**2 / channels)
    for p in range(pixels):
        contrast[p] = np.sqrt(share * contrast[p])
        deviation[p] = np.sqrt(noise[p] + excess + doubt * deviation[p])
    return background, residual, contrast, deviation, missing


def mean_square(values: Image) -> Image:
    """Average the squares over channels, the last axis but one."""
    total: Image = np.einsum("...cp,...cp->...p", values, values)
    total /= values.shape[-2]
    return total


def robust_fit(design: Array, values: Array, trusted: Flags) -> tuple[Array, float]:
    """Fit values ≈ weights @ design by Tukey's biweight, mainly on the trusted entries.

    The values are in units of their expected noise, and NaN where missing. Also returns the
    deviation of what is left, or 1 if that is more.
    """
    known = ~np.isnan(values)
    if not known.all():
        design, values, trusted = design[:, known], values[known], trusted[known]
    if len(values) < 2 * len(design):
        return np.zeros(len(design)), 1.0
    if np.count_nonzero(trusted) < len(trusted) / 10:
        trusted = np.ones_like(trusted)
    trust = np.where(trusted, 1.0, 0.02)
    middle = np.count_nonzero(trusted) // 2

    def deviation(misfit: Array) -> float:
        return max(1.0, 1.4826 * float(np.partition(misfit[trusted], middle)[middle]))

    misfit = np.abs(values)
    for _ in range(ROUNDS):
        closeness = 1 - np.minimum(misfit / (4.685 * deviation(misfit)), 1.0) ** 2
        weighted = design * (trust * closeness**2)
        gram = weighted @ design.T
        gram.flat[:: len(gram) + 1] += 1e-9 * (gram.trace() + 1)  # A flat scene has no curve.
        weights = np.linalg.solve(gram, weighted @ values).astype(np.float64)
        misfit = np.abs(values - weights @ design)
    return weights, deviation(misfit)
