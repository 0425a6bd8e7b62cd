"""From each pixel's misfit to the regions that objects cover."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ltvid._types import Flags

Image = NDArray[np.floating[Any]]  # In single precision, for speed and memory.

FAINT = 0.15  # Below this share of its region's contrast, a pixel is soft shadow or blur.
_SIDES = np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]], dtype=bool)


def find_objects(contrast: Image, limit: Image) -> Flags:
    """Return the solid regions whose contrast exceeds `limit` somewhere, and half of it all over.

    A pixel counts only if most of its neighbours do, which noise and glints seldom achieve, or
    if it is four times over the limit. All arrays have shape (row, column).
    """
    mask: Flags = contrast > 4 * limit
    weak = _neighbours(2 * contrast > limit) > 4
    # Rows and columns far from any candidate can be left out without joining two regions.
    rows, columns = (
        np.flatnonzero(np.convolve(weak.any(axis=axis), np.ones(5), "same")) for axis in (1, 0)
    )
    if len(rows):

        def crop(image: NDArray[Any]) -> NDArray[Any]:
            return image.take(rows, axis=0).take(columns, axis=1)

        found = np.zeros((len(rows), mask.shape[1]), dtype=bool)
        found[:, columns] = _solid(crop(weak), crop(contrast > limit), crop(contrast))
        mask[rows] |= found
    return mask


def find_ghosts(mask: Flags, frame: Image, background: Image) -> Flags:
    """Return the regions whose outline shows in the background rather than in the frame.

    There an object has left, and none has come. The images have shape (channel, pixel).
    """
    labels, count = _label(mask)
    labels = labels.ravel()
    evidence = np.zeros(count + 1)
    for step in (1, mask.shape[1]):
        before = np.flatnonzero(labels[:-step] != labels[step:])
        after = before + step
        expected = np.abs(background[:, before] - background[:, after])
        found = np.abs(frame[:, before] - frame[:, after])
        region = np.maximum(labels[before], labels[after])
        evidence += np.bincount(region, np.nansum(expected - 2 * found, axis=0), count + 1)
    ghosts: Flags = (evidence > 0).take(labels).reshape(mask.shape)
    return ghosts


def widen(mask: Flags) -> Flags:
    """Return the mask with one more pixel all round."""
    return _neighbours(mask) > 0


def _solid(weak: Flags, strong: Flags, contrast: Image) -> Flags:
    """Return the weak regions that have a strong core, trimmed and with their gaps closed."""
    labels, count = _label(weak)
    cores = (_neighbours(strong) > 4) & weak
    members = labels[cores]
    sizes = np.bincount(members, minlength=count + 1)
    squares = np.bincount(members, contrast[cores] ** 2, count + 1) / sizes.clip(1)
    least = np.where(sizes > 0, FAINT * np.sqrt(squares), np.inf).astype(np.float32)
    clear = contrast > least.take(labels)
    wide = widen(clear)
    corners = wide & strong & ~weak  # The majority vote had rounded them off.
    closed: Flags = (_neighbours(wide) == 9) | corners
    return closed | _holes(closed)


def _holes(mask: Flags) -> Flags:
    """Return the gaps that the mask encloses, such as a windscreen as grey as the road."""
    labels, count = _label(~mask)
    enclosed = np.ones(count + 1, dtype=bool)
    for edge in (labels[0], labels[-1], labels[:, 0], labels[:, -1]):
        enclosed[edge] = False
    holes: Flags = enclosed.take(labels)
    return holes


def _label(mask: Flags) -> tuple[NDArray[np.intp], int]:
    from scipy import ndimage  # Not at the top, to keep `import ltvid` quick.

    labels = np.empty(mask.shape, dtype=np.intp)
    return labels, ndimage.label(mask, _SIDES, labels)


def _neighbours(mask: Flags) -> NDArray[np.uint8]:
    """Count the set pixels in each 3×3 block, repeating the border."""
    counts = mask.view(np.uint8)
    for _ in range(2):
        padded = np.concatenate([counts[:1], counts, counts[-1:]])
        counts = (padded[:-2] + padded[1:-1] + padded[2:]).T
    return counts
