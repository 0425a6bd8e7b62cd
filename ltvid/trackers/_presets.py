"""The built-in trackers by name, set up for standardised, centred Hankel columns."""

from collections.abc import Callable

from ltvid._checks import one_of
from ltvid._types import Array
from ltvid.trackers.base import BaseTracker
from ltvid.trackers.flag import FlagTracker
from ltvid.trackers.gerost import GeRoST
from ltvid.trackers.great import GREAT
from ltvid.trackers.rank_one import GRASTA, GROUSE
from ltvid.trackers.reprocs import ReProCS


def _share(basis: Array, window: int) -> float:
    """Return the share of the greedy step that renews all k directions in half a window."""
    return min(2 * int(basis.shape[1]) / window, 1.0)


def _roomy(basis: Array, window: int) -> int:
    """Return the paper's d = k + 3, or less if that takes over half of the dimensions left."""
    size, rank = basis.shape
    return int(rank + min(3, (min(size, window) - rank) // 2))


_PRESETS: dict[str, Callable[[Array, int, Array | None], BaseTracker]] = {
    "gerost": lambda basis, window, history: GeRoST(
        basis, window=window, nominal_dim=_roomy(basis, window), history=history
    ),
    "great": lambda basis, window, history: GREAT(basis, window=window, history=history),
    "grouse": lambda basis, window, _: GROUSE(basis, step_size=_share(basis, window)),
    "grasta": lambda basis, window, _: GRASTA(basis, step_size=_share(basis, window)),
    "reprocs": lambda basis, window, history: ReProCS(basis, window=window, history=history),
    "flag": lambda basis, window, history: FlagTracker(basis, window=window, history=history),
}
NAMES = tuple(_PRESETS)


def build(name: str, basis: Array, window: int, history: Array | None = None) -> BaseTracker:
    """Return the tracker `name`, starting from `basis`, with a memory of about `window` vectors.

    `history`, of shape (n, time), holds the columns that `basis` came from. Without it a windowed
    tracker at first fits the few vectors that it has seen, and loses a good start.
    """
    preset = _PRESETS[one_of("tracker", name, NAMES)]
    return preset(basis, max(window, basis.shape[1]), history)
