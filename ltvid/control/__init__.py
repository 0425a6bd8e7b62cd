"""Predictive controllers and python-control blocks."""

__all__: list[str] = []
