"""Simulated plants and sensor faults."""

__all__: list[str] = []
