"""Input signals that reveal a plant's dynamics. Each has shape (channels, samples)."""

import numpy as np
from numpy.typing import ArrayLike

from ltvid import _checks
from ltvid._types import Array, Seed
from ltvid.plants.linear import per_channel


def prbs(
    samples: int,
    channels: int = 1,
    *,
    amplitude: ArrayLike = 1.0,
    offset: ArrayLike = 0.0,
    hold: int = 1,
    seed: Seed = None,
) -> Array:
    """Return a pseudo-random binary sequence, which has the most power for its amplitude.

    The channels are separate stretches of one maximum-length sequence.

    Parameters
    ----------
    samples, channels
        The size of the result.
    amplitude, offset
        The two levels are offset ± amplitude. One value, or one a channel.
    hold
        Samples for which each level is kept. Raise it for a plant that is slow beside its
        sampling; about a third of the rise time is usual.
    seed
        Decides where in the sequence to begin.

    Examples
    --------
    >>> u = prbs(200, amplitude=5, offset=50, hold=4, seed=0)
    >>> u.shape, np.unique(u)
    ((1, 200), array([45., 55.]))
    """
    from scipy.signal import max_len_seq  # Slow to import.

    samples = _checks.whole_number("samples", samples)
    channels = _checks.whole_number("channels", channels)
    hold = _checks.whole_number("hold", hold)
    levels = -(-samples // hold)
    # Each channel's stretch is followed by a gap, so none is a short delay of another.
    stride = levels if channels == 1 else 2 * levels
    sequence = max_len_seq(max((stride * channels).bit_length(), 3))[0]
    sequence = np.roll(sequence, np.random.default_rng(seed).integers(len(sequence)))
    bits = sequence[: stride * channels].reshape(channels, stride)[:, :levels]
    return _scaled(np.repeat(2.0 * bits - 1, hold, axis=1)[:, :samples], amplitude, offset)


def multisine(
    samples: int,
    channels: int = 1,
    *,
    band: tuple[float, float] | None = None,
    dt: float = 1.0,
    amplitude: ArrayLike = 1.0,
    offset: ArrayLike = 0.0,
    seed: Seed = None,
) -> Array:
    """Return one period of a sum of equal sinusoids, phased for a low peak.

    The channels take the band's frequencies in turn, and so are uncorrelated.

    Parameters
    ----------
    samples, channels
        The size of the result.
    band
        Lowest and highest frequency, in cycles per unit of time. By default, all there are.
    dt
        Time between samples.
    amplitude, offset
        The signal's peak and mean. One value, or one a channel.
    seed
        Source of the phases.

    Examples
    --------
    >>> u = multisine(500, band=(0.1, 2.0), dt=0.1, amplitude=3, seed=0)
    >>> float(abs(u).max())
    3.0
    """
    samples = _checks.whole_number("samples", samples)
    channels = _checks.whole_number("channels", channels)
    dt = _checks.positive_number("dt", dt)
    lowest, highest = (0, 0.5 / dt) if band is None else _checks.sample("band", band, 2)
    lines = np.arange(1, (samples + 1) // 2)
    frequencies = lines / (samples * dt)
    lines = lines[(frequencies >= lowest * (1 - 1e-12)) & (frequencies <= highest * (1 + 1e-12))]
    if len(lines) < channels:
        raise ValueError(
            f"The band from {lowest:g} to {highest:g} holds {len(lines)} frequencies for "
            f"{channels} channel(s). They lie {1 / (samples * dt):g} apart and below "
            f"{0.5 / dt:g}: widen the band, or take more samples."
        )
    used = np.zeros((channels, samples // 2 + 1))
    used[np.arange(len(lines)) % channels, lines] = 1
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, used.shape)
    for _ in range(50):  # Clipping the peaks and restoring the spectrum lowers the crest factor.
        waves = np.fft.irfft(used * np.exp(1j * phases), samples)
        peaks = np.abs(waves).max(axis=1, keepdims=True)
        phases = np.angle(np.fft.rfft(np.clip(waves, -0.8 * peaks, 0.8 * peaks)))
    return _scaled(waves / peaks, amplitude, offset)


def _scaled(unit: Array, amplitude: ArrayLike, offset: ArrayLike) -> Array:
    scale = per_channel("amplitude", amplitude, len(unit), least=0)
    return per_channel("offset", offset, len(unit))[:, None] + scale[:, None] * unit
