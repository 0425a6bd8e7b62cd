"""The built-in trackers by name, set up for standardised, centred Hankel columns."""

from collections.abc import Callable

from ltvid._checks import one_of
from ltvid._types import Array
from ltvid.trackers.base import BaseTracker
from ltvid.trackers.gerost import GeRoST
from ltvid.trackers.great import GREAT

_PRESETS: dict[str, Callable[[Array, int, Array | None], BaseTracker]] = {
    "gerost": lambda basis, window, history: GeRoST(basis, window=window, history=history),
    "great": lambda basis, window, history: GREAT(basis, window=window, history=history),
}
NAMES = tuple(_PRESETS)


def build(name: str, basis: Array, window: int, history: Array | None = None) -> BaseTracker:
    """Return the tracker `name`, starting from `basis`, with a memory of about `window` vectors.

    `history`, of shape (n, time), holds the columns that `basis` came from. Without it a windowed
    tracker at first fits the few vectors that it has seen, and loses a good start.
    """
    preset = _PRESETS[one_of("tracker", name, NAMES)]
    return preset(basis, max(window, basis.shape[1]), history)
