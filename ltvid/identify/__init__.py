"""The online identifier."""

__all__: list[str] = []
