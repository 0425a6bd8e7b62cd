"""Recordings, their Hankel windows, and the subspace that those windows fill."""

from ltvid.behavior.trajectory import Trajectory

__all__ = ["Trajectory"]
