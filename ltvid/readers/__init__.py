"""Files to trajectories."""

from ltvid.readers.reading import read

__all__ = ["read"]
