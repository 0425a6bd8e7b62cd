"""The `ltvid` command."""

import io
import sys
import warnings
from collections.abc import Sequence

from ltvid.cli import commands
from ltvid.cli.arguments import parser
from ltvid.cli.wording import say, with_flags

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. Errors are told in words, not as tracebacks."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A name may not fit the terminal's encoding.
            stream.reconfigure(errors="backslashreplace")
    options = parser().parse_args(arguments)
    if options.command is None:
        parser().print_help()
        return 2
    if options.progress is None:
        options.progress = sys.stderr.isatty()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = commands.show_warning
            return int(getattr(commands, options.command)(options))
    except KeyboardInterrupt:
        say("ltvid: interrupted.", sys.stderr)
        return 130
    except Exception as error:
        if options.traceback:
            raise
        say(f"ltvid: error: {_explained(error)}", sys.stderr)
        return 1


def _explained(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, MemoryError):
        return "There is not enough memory. Take fewer rows or channels, or a shorter horizon."
    if isinstance(error, ValueError | OSError | ImportError):
        return with_flags(str(error))
    return (
        f"{type(error).__name__}: {error}\nThis was unexpected; --traceback shows where it arose."
    )
