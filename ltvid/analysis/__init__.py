"""Whole-record results: replay, validation, fault recovery and reports."""

from ltvid.analysis.recovery import fault_recovery
from ltvid.analysis.replaying import replay
from ltvid.analysis.scores import score
from ltvid.analysis.validation import validate

__all__ = ["fault_recovery", "replay", "score", "validate"]
