"""The notes, warnings and errors that a command writes to standard error."""

import errno
import io
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from bayes_mgarch.cli.rewording import for_command_line
from bayes_mgarch.support.errors import DataWarning, FitWarning
from bayes_mgarch.support.notes import Note, Severity, as_note


def write_line(text: str, stream: TextIO) -> None:
    """Print at once. A closed pipe raises BrokenPipeError, though Windows reports it as EINVAL."""
    try:
        print(text, file=stream, flush=True)
    except OSError as error:
        if error.errno == errno.EINVAL:
            raise BrokenPipeError from error
        raise


class Console:
    """Says each thing once, with flags in place of Python's arguments."""

    def __init__(self, args: Namespace) -> None:
        self._command, self.quiet = args.command, args.quiet
        self.warnings: list[Note] = []
        # A fit's own warnings wait for the end, as its table may be about to list them.
        self._waiting: list[Note] = []
        for stream in (sys.stdout, sys.stderr):
            # A name that the terminal cannot show must not cost the results.
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")

    def reworded(self, message: str | Exception) -> str:
        return for_command_line(as_note(message), self._command)

    def say(self, message: str) -> None:
        if not self.quiet:
            write_line(self.reworded(message), sys.stderr)

    def fail(self, message: str | Exception) -> None:
        print(f"bayes-mgarch: error: {self.reworded(message)}", file=sys.stderr)

    def warn(self, message: str | Warning, category: type[Warning] = FitWarning, *_: Any) -> None:
        """It has the signature of `warnings.showwarning`. A standing remark is merely said."""
        note = as_note(message)
        if note.severity is Severity.REMARK:
            self.say(note)
        elif note not in self.warnings:
            self.warnings.append(note)
            if issubclass(category, FitWarning):
                self._waiting.append(note)
            else:
                write_line(f"Warning: {self.reworded(note)}", sys.stderr)

    def already_shown(self, notes: Iterable[str]) -> None:
        """Do not repeat these notes, which the result has listed."""
        shown = set(notes)
        self._waiting = [note for note in self._waiting if note not in shown]

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Take over Python's warnings, and at the end say those that still wait."""
        with warnings.catch_warnings():
            for category in (DataWarning, FitWarning):
                warnings.simplefilter("always", category)
            warnings.showwarning = self.warn  # type: ignore[assignment]
            try:
                yield
            finally:
                for note in self._waiting:
                    write_line(f"Warning: {self.reworded(note)}", sys.stderr)
