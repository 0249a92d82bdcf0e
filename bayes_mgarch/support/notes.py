"""Notes on a result, as records, so that no program has to read their wording."""

import re
from collections.abc import Iterable, Mapping
from enum import StrEnum, auto
from typing import Any, Self

# Versions up to 0.2.0 saved a note as text alone. Its advice began with the first sentence that
# named a function or an argument, and they had one standing remark.
_OLD_ADVICE = re.compile(r"(?<=\.) (?=(?:(?!\. ).)*\b[a-z_]+(?:\(\)|=))")
_OLD_REMARK = "With many series, the full likelihood"


class Severity(StrEnum):
    """How much a note should worry its reader. Saved fits hold these names."""

    # True of every result of this method. It is shown, but raises no warning.
    REMARK = auto()
    # The result can be used with care.
    WARNING = auto()
    # The result should not be used.
    FAILURE = auto()


class Finding(StrEnum):
    """The problems that other code acts on. Saved fits hold these names."""

    SPIKE = auto()
    SEVERAL_MAXIMA = auto()
    SEVERAL_MODES = auto()
    PRIOR_CONFLICT = auto()
    NOT_STATIONARY = auto()
    STALE = auto()


class Note(str):
    """A problem with a result, and what to do about it. As text, it is one and then the other.

    Attributes
    ----------
    problem
        What is the matter, in sentences that name no argument or flag.
    advice
        What to do in Python. It may be empty.
    command_line
        The same advice for a user of the command line. By default it is `advice`.
    severity
        "remark", "warning" or "failure".
    parameter
        The parameters concerned, as a list in words. It may be empty.
    finding
        The kind of problem, if other code acts on it.
    subject
        What the finding is about, such as series or a number of modes. By default, `parameter`.
    """

    problem: str
    advice: str
    command_line: str
    severity: Severity
    parameter: str
    finding: Finding | None
    subject: str

    def __new__(
        cls,
        problem: str,
        advice: str = "",
        *,
        command_line: str | None = None,
        severity: Severity = Severity.WARNING,
        parameter: str = "",
        finding: Finding | None = None,
        subject: str | None = None,
    ) -> Self:
        note = super().__new__(cls, f"{problem} {advice}".strip())
        note.problem, note.advice = problem, advice
        note.command_line = advice if command_line is None else command_line
        note.severity, note.parameter, note.finding = Severity(severity), parameter, finding
        note.subject = parameter if subject is None else subject
        return note

    def after(self, words: str) -> "Note":
        """A copy whose problem starts with these words, such as the name of a file."""
        fields: dict[str, Any] = vars(self) | {"problem": words + self.problem}
        return Note(**fields)


def as_note(message: str | Exception) -> Note:
    """The note that a message, an error or a warning holds. Plain text is a warning, no more."""
    if isinstance(message, Exception) and len(message.args) == 1:
        message = message.args[0] if isinstance(message.args[0], Note) else message
    return message if isinstance(message, Note) else Note(str(message))


def warnings_among(notes: Iterable[str]) -> list[Note]:
    """The notes that are more than standing remarks."""
    return [note for note in map(as_note, notes) if note.severity is not Severity.REMARK]


def labelled(notes: Iterable[str], label: str = "Warning") -> list[Note]:
    """The notes as a summary lists them: each warning after the label, and each remark as it is."""
    return [
        note if note.severity is Severity.REMARK else note.after(f"{label}: ")
        for note in map(as_note, notes)
    ]


def recorded(notes: Iterable[str]) -> dict[str, Any]:
    """What a saved fit holds beside the text of its notes, ready for JSON."""
    records = [as_note(note) for note in notes]
    return {
        "findings": {str(x): [x.finding.value, x.subject] for x in records if x.finding},
        "note_fields": {str(x): vars(x) for x in records},
    }


def restored(results: Mapping[str, Any]) -> list[str]:
    """The notes of a saved fit. Files of version 0.2.0 or older lack most of their fields."""
    notes: list[str] = []
    for text in map(str, results.get("notes", [])):
        name, subject = results.get("findings", {}).get(text, ("", ""))
        if (fields := results.get("note_fields", {}).get(text)) is None:
            problem, *advice = _OLD_ADVICE.split(text, maxsplit=1)
            fields = {"problem": problem, "advice": "".join(advice), "subject": subject}
        if "severity" not in fields and text.startswith(_OLD_REMARK):
            fields["severity"] = Severity.REMARK
        notes.append(Note(**fields | {"finding": Finding(name) if name in Finding else None}))
    return notes
