"""From records to results on disk: one run with its report, or a study of many."""

from ltvid.runs.folder import run
from ltvid.runs.studies import study

__all__ = ["run", "study"]
