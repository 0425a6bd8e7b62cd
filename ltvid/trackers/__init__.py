"""Subspace trackers: vectors in, subspace out."""

from ltvid.trackers._presets import NAMES as NAMES
from ltvid.trackers._presets import build as build
from ltvid.trackers.base import Tracker
from ltvid.trackers.flag import FlagTracker
from ltvid.trackers.geometry import chordal_distance, principal_angles
from ltvid.trackers.gerost import GeRoST
from ltvid.trackers.great import GREAT
from ltvid.trackers.rank_one import GRASTA, GROUSE
from ltvid.trackers.reprocs import ReProCS

__all__ = [
    "GRASTA",
    "GREAT",
    "GROUSE",
    "FlagTracker",
    "GeRoST",
    "ReProCS",
    "Tracker",
    "chordal_distance",
    "principal_angles",
]
