"""Foreground separation."""

__all__: list[str] = []
