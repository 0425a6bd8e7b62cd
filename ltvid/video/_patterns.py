"""The subspace of the background's recurring changes: swaying, shaking, moving shade."""

import numpy as np

from ltvid._types import Array, Integers
from ltvid.trackers import GeRoST
from ltvid.video._regions import Image

WINDOW = 25  # Frames that a background rests on.


class Patterns:
    """Tracks a subspace on a sample of the pixels, and extends it to the whole frame.

    On the sample, each basis vector is a combination of the window's frames. The same combination
    of the whole frames gives the pattern, at a fraction of the cost of tracking every pixel.
    """

    def __init__(self, window: Image, probes: Integers, rank: int) -> None:
        """Start from cleaned frames (WINDOW, channel, pixel). The array is kept, not copied."""
        self._window, self._probes, self._count = window, probes, 0
        self._sample = window[..., probes].reshape(len(window), -1).astype(np.float64)
        axes = np.linalg.eigh(self._sample @ self._sample.T)[1][:, ::-1][:, :rank]
        basis = np.linalg.qr(self._sample.T @ axes)[0]
        self._tracker = GeRoST(basis, window=WINDOW, history=self._sample.T)
        self.images = self._extended(basis)

    def update(self, cleaned: Image) -> None:
        """Put a cleaned frame in place of the oldest."""
        slot = self._count % WINDOW
        self._count += 1
        self._window[slot], self._sample[slot] = cleaned, cleaned[:, self._probes].ravel()
        self._tracker.update(self._sample[slot])
        self.images = self._extended(self._tracker.basis)

    def _extended(self, basis: Array) -> Image:
        """Return the patterns, with shape (rank, channel, pixel)."""
        gram = self._sample @ self._sample.T
        gram += (1e-8 * np.trace(gram) + 1e-10) * np.eye(WINDOW)
        mixture = np.linalg.solve(gram, self._sample @ basis).T.astype(np.float32)
        return (mixture @ self._window.reshape(WINDOW, -1)).reshape(-1, *self._window.shape[1:])
