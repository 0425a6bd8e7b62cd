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
    pixels, regions = _grow(weak, (_neighbours(strong) > 4) & weak)
    values = contrast.take(pixels)
    typical = np.sqrt(np.bincount(regions, values**2) / np.bincount(regions))
    clear = np.zeros(contrast.shape, dtype=bool)
    clear.put(pixels, values > FAINT * typical[regions])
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
    pixels, regions = _grow(mask, mask)
    if not len(pixels):
        return mask
    labels = np.full(mask.size, -1, dtype=np.int32)
    labels[pixels] = regions
    evidence = np.zeros(regions[-1] + 1)
    for step in (1, mask.shape[1]):
        before = np.flatnonzero(labels[:-step] != labels[step:])
        after = before + step
        expected = np.abs(background[:, before] - background[:, after])
        found = np.abs(frame[:, before] - frame[:, after])
        region = np.maximum(labels[before], labels[after])
        evidence += np.bincount(region, np.nansum(expected - 2 * found, axis=0), len(evidence))
    ghosts = np.zeros(mask.shape, dtype=bool)
    ghosts.put(pixels, evidence[regions] > 0)
    return ghosts


def widen(mask: Flags) -> Flags:
    """Return the mask with one more pixel all round."""
    return _neighbours(mask) > 0


def _fill_holes(mask: Flags) -> None:
    """Fill the gaps that the mask encloses, such as a windscreen as grey as the road."""
    # Of each run of empty rows or columns only the first is needed, to keep regions apart.
    used = (mask.any(axis=1), mask.any(axis=0))
    rows, columns = (np.flatnonzero(line | np.roll(line, 1)) for line in used)
    gaps = ~mask[rows].take(columns, axis=1)
    border = gaps.copy()
    border[1:-1, 1:-1] = False
    gaps.put(_grow(gaps, border)[0], False)
    if gaps.any():
        down, across = np.nonzero(gaps)
        mask[rows[down], columns[across]] = True


@kernel
def _grow(allowed: Flags, seeds: Flags) -> tuple[Integers, Integers]:
    """Return the flat indices of the allowed pixels that connect to a seed, and their regions.

    Unlike labelling the whole image, this takes time only where there is something to find.
    """
    size, columns = allowed.size, allowed.shape[1]
    free, starts = allowed.copy().reshape(size), seeds.reshape(size)
    pixels, regions = np.empty(size, dtype=np.int64), np.empty(size, dtype=np.int64)
    done = count = region = 0
    for seed in range(size):
        if not (starts[seed] and free[seed]):
            continue
        free[seed], pixels[count] = False, seed
        count += 1
        while done < count:
            at, regions[done] = pixels[done], region
            done += 1
            column = at % columns
            for near in at - columns, at + columns, at - (column > 0), at + (column < columns - 1):
                if 0 <= near < size and free[near]:
                    free[near], pixels[count] = False, near
                    count += 1
        region += 1
    return pixels[:count], regions[:count]


@kernel
def _neighbours(mask: Flags) -> NDArray[np.uint8]:
    """Count the set pixels in each 3×3 block, repeating the border."""
    rows, columns = mask.shape
    bits = mask.view(np.uint8)
    counts, tall = np.empty_like(bits), np.empty(columns + 2, dtype=np.uint8)
    for row in range(rows):
        above, here, below = bits[max(row - 1, 0)], bits[row], bits[min(row + 1, rows - 1)]
        for column in range(columns):
            tall[column + 1] = above[column] + here[column] + below[column]
        tall[0], tall[-1] = tall[1], tall[-2]
        for column in range(columns):
            counts[row, column] = tall[column] + tall[column + 1] + tall[column + 2]
    return counts
