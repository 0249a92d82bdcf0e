"""What is said on standard error, in the command line's own terms."""

import errno
import re
import shlex
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from bayes_mgarch.support.errors import DataWarning, FitWarning

_PHRASES = {
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--monthfirst",
    "date_column=False": "--no-dates",
    "ticker_column=False": "--no-tickers",
    "fit_mle()": "--method mle",
    "fit_map()": "--method map",
    "fit_two_step()": "--method two-step",
    "sample()": "--method nuts",
    "sample_two_step()": "sample_two_step() in Python",
    "fit_many()": "fit_many() in Python",
    "and pass it: load(": "and pass it in Python: load(",
    "See to_returns().": "Pass --values prices.",
    'replace it with NaN and pass missing="drop"': "pass --na-values with that value",
    " (see .windows)": "",
    "priors names": "--prior names",
}
_ASSIGNED = re.compile(r"""(?<![\w'"-])([a-z_]+)=(?:\[([^]]*)\]|("[^"]*"|'[^']*'|\w+))?""")
_SUBJECT = re.compile(r"^([a-z_]+)(?= (must|names|gives|needs|lacks|has|is) )")
_PLAIN_WORD = re.compile(r"""(["'])(\w[\w/-]*)\1""")
_RANGE = re.compile(r"skip_lines=range\(1, (\d+)\)")
_ITEM = re.compile(r"""'([^']*)'|"([^"]*)"|([^,\s]+)""")
# The options of `fit` that a saved fit's warnings name, whichever command prints them.
_OF_FIT = {"draws", "tune", "target_accept", "max_depth", "restarts", "max_iterations", "fixed"}


def shell_word(text: str) -> str:
    """The text as one argument at the user's shell.

    Double quotes work in sh, cmd and PowerShell alike, so they are used wherever they are safe.
    """
    if re.fullmatch(r"[\w@+=:,./-]+", text):
        return text
    if sys.platform == "win32":
        # A backslash is doubled only before a quote, by the rules of Microsoft's C runtime.
        return (
            '"' + re.sub(r'(\\*)("|$)', lambda x: 2 * x[1] + x[2].replace('"', '\\"'), text) + '"'
        )
    return shlex.quote(text) if set(text) & set('"$`\\!') else f'"{text}"'


def write_line(text: str, stream: TextIO) -> None:
    """Print at once. A closed pipe raises BrokenPipeError, though Windows reports it as EINVAL."""
    try:
        print(text, file=stream, flush=True)
    except OSError as error:
        if error.errno == errno.EINVAL:
            raise BrokenPipeError from error
        raise


def _with_list(flag: str, listing: str) -> str:
    """What is to be typed at a shell, for the items of a list in Python."""
    items = ["".join(groups) for groups in _ITEM.findall(listing)]
    if flag.endswith("-values"):  # one a flag, as they may hold commas
        is_flag_like = re.compile(r"-(?!\d*\.?\d+$)").match
        return " ".join(f"{flag}{'=' if is_flag_like(x) else ' '}{shell_word(x)}" for x in items)
    fields = [f'"{item}"' if "," in item else item for item in items]
    return f"{flag} {shell_word(','.join(fields))}"


class Console:
    def __init__(self, args: Namespace) -> None:
        self._options, self.quiet = set(vars(args)) | _OF_FIT, args.quiet
        self.warnings: list[str] = []
        self._held: list[str] = []
        for stream in (sys.stdout, sys.stderr):
            # A name that the terminal cannot show must not cost the results.
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")

    def reworded(self, message: str) -> str:
        """With flags in place of the Python arguments that the library's messages name."""

        def flag(match: re.Match[str]) -> str:
            if match[1] not in self._options:
                return match[0]
            name = f"--{match[1].replace('_', '-')}"
            if match.re is _SUBJECT:
                return name
            if match[2] is not None:
                return _with_list(name, match[2])
            value = _PLAIN_WORD.sub(r"\2", match[3] or "")
            return f"{name} {value}".strip()

        message = _RANGE.sub(lambda match: f"--skip-lines 1-{int(match[1]) - 1}", message)
        for phrase, words in _PHRASES.items():
            message = message.replace(phrase, words)
        return _SUBJECT.sub(flag, _ASSIGNED.sub(flag, message))

    def say(self, message: str) -> None:
        if not self.quiet:
            write_line(self.reworded(message), sys.stderr)

    def fail(self, message: str) -> None:
        print(f"bayes-mgarch: error: {self.reworded(message)}", file=sys.stderr)

    def warn(self, message: Any, category: type[Warning] = FitWarning, *_: Any) -> None:
        """Once for each text. A fit's own warnings wait, as its table may be about to list them."""
        if (text := self.reworded(str(message))) not in self.warnings:
            self.warnings.append(text)
            if issubclass(category, FitWarning):
                self._held.append(text)
            else:
                write_line(f"Warning: {text}", sys.stderr)

    def already_shown(self, output: str) -> None:
        letters = "".join(output.split())  # whichever way its lines were wrapped
        self._held = [text for text in self._held if "".join(text.split()) not in letters]

    @contextmanager
    def listening(self) -> Iterator[None]:
        with warnings.catch_warnings():
            for category in (DataWarning, FitWarning):
                warnings.simplefilter("always", category)
            warnings.showwarning = self.warn  # type: ignore[assignment]
            try:
                yield
            finally:
                for text in self._held:
                    write_line(f"Warning: {text}", sys.stderr)
