"""Recordings, their Hankel windows, and the subspace that those windows fill."""

from ltvid.behavior.subspace import Behavior
from ltvid.behavior.trajectory import Trajectory
from ltvid.behavior.windows import excitation, hankel

__all__ = ["Behavior", "Trajectory", "excitation", "hankel"]
