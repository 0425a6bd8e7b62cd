"""From each pixel's misfit to the regions that objects cover."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ltvid._compile import kernel
from ltvid._types import Flags, Integers

Image = NDArray[np.floating[Any]]  # In single precision, for speed and memory.

FAINT = 0.2  # Below this share of its region's contrast, a pixel is soft shadow or blur.


def find_objects(contrast: Image, limit: Image) -> Flags:
    """Return the solid regions whose contrast exceeds `limit` somewhere, and half of it all over.

    A pixel counts only if most of its neighbours do, which noise and glints seldom achieve, or
    if it is four times over the limit. All arrays have shape (row, column).
    """
    strong, weak = contrast > limit, _neighbours(2 * contrast > limit) > 4
    cores = np.flatnonzero((_neighbours(strong) > 4) & weak)
    clear = np.zeros(contrast.shape, dtype=bool)
    _grow(cores, weak.copy(), contrast.ravel(), clear.ravel())
    wide = widen(clear)
    corners = wide & strong & ~weak  # The majority vote had rounded them off.
    mask: Flags = (_neighbours(wide) == 9) | corners
    _fill_holes(mask)
    mask |= contrast > 4 * limit
    return mask


def find_ghosts(mask: Flags, frame: Image, background: Image) -> Flags:
    """Return the regions whose outline shows in the background rather than in the frame.

    There an object has left, and none has come. The images have shape (channel, pixel).
    """
    from scipy import ndimage  # Not at the top, to keep `import ltvid` quick.

    labels, count = ndimage.label(mask)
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


@kernel
def _grow(cores: Integers, free: Flags, contrast: Image, clear: Flags) -> None:
    """Grow a region through `free` from each core, and mark its pixels that are not faint."""
    rows, columns = free.shape
    members = np.empty(free.size, dtype=np.int64)
    for core in cores:
        if not free[core // columns, core % columns]:
            continue
        free[core // columns, core % columns] = False
        members[0], done, count, squares = core, 0, 1, 0.0
        while done < count:
            row, column = divmod(members[done], columns)
            squares += contrast[members[done]] ** 2
            done += 1
            for r, c in (row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1):
                if 0 <= r < rows and 0 <= c < columns and free[r, c]:
                    free[r, c], members[count] = False, r * columns + c
                    count += 1
        least = FAINT * (squares / count) ** 0.5
        for member in members[:count]:
            clear[member] = contrast[member] > least


def _fill_holes(mask: Flags) -> None:
    """Fill the gaps that the mask encloses, such as a windscreen as grey as the road."""
    from scipy import ndimage

    # Of each run of empty rows or columns only the first is needed, to keep regions apart.
    used = (mask.any(axis=1), mask.any(axis=0))
    rows, columns = (np.flatnonzero(line | np.roll(line, 1)) for line in used)
    if len(rows):
        labels, count = ndimage.label(~mask[rows].take(columns, axis=1))
        enclosed = np.ones(count + 1, dtype=bool)
        for outside in (0, labels[0], labels[-1], labels[:, 0], labels[:, -1]):
            enclosed[outside] = False
        down, across = np.divmod(np.flatnonzero(enclosed.take(labels)), len(columns))
        mask[rows[down], columns[across]] = True


def _neighbours(mask: Flags) -> NDArray[np.uint8]:
    """Count the set pixels in each 3×3 block, repeating the border."""
    padded = np.empty((mask.shape[0] + 2, mask.shape[1] + 2), dtype=np.uint8)
    padded[1:-1, 1:-1] = mask.view(np.uint8)
    padded[0], padded[-1] = padded[1], padded[-2]
    padded[:, 0], padded[:, -1] = padded[:, 1], padded[:, -2]
    tall = padded[:-2] + padded[1:-1] + padded[2:]
    counts: NDArray[np.uint8] = tall[:, :-2] + tall[:, 1:-1] + tall[:, 2:]
    return counts
