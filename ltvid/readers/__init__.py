"""Files to trajectories."""

__all__: list[str] = []
