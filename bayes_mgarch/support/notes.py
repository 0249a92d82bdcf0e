"""Notes on a fit that also say what was found, so that no program has to read their wording."""

from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum, auto
from typing import Self


class Finding(StrEnum):
    """Saved fits hold these names."""

    SPIKE = auto()
    SEVERAL_MAXIMA = auto()
    SEVERAL_MODES = auto()
    PRIOR_CONFLICT = auto()
    NOT_STATIONARY = auto()
    STALE = auto()


class Note(str):
    """A sentence, with its finding and the subject of that, such as the names of parameters."""

    finding: Finding
    subject: str

    def __new__(cls, finding: Finding, text: str, subject: str = "") -> Self:
        note = super().__new__(cls, text)
        note.finding, note.subject = finding, subject
        return note

    def __getnewargs__(self) -> tuple[Finding, str]:  # type: ignore[override]
        return self.finding, str(self)


def recorded(notes: Iterable[str]) -> dict[str, list[str]]:
    """The finding and subject of each note that has them, fit for JSON."""
    return {str(x): [x.finding.value, x.subject] for x in notes if isinstance(x, Note)}


def restored(texts: Iterable[str], record: Mapping[str, Sequence[str]]) -> list[str]:
    """The inverse of `recorded`. A finding that this release does not know leaves plain text."""
    notes = []
    for text in map(str, texts):
        name, subject = record.get(text, ("", ""))
        notes.append(Note(Finding(name), text, subject) if name in Finding else text)
    return notes
