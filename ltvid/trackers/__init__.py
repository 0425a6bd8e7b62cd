"""Subspace trackers: vectors in, subspace out."""

__all__: list[str] = []
