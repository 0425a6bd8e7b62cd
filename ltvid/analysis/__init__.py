"""Whole-record results: replay, validation, fault recovery and reports."""

__all__: list[str] = []
