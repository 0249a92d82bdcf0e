"""Counts and lists as messages give them."""

import re
from collections.abc import Collection
from itertools import islice


def counted(count: int, noun: str) -> str:
    """The number with its noun, as in '1 lag' and '1,000 lags'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Collection[str], most: int = 8) -> str:
    """The first `most` names with commas between, and a count of the rest."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(islice(names, most)) + more


def quoted(names: Collection[str], most: int = 12) -> str:
    return listed([*map(repr, names)], most)


def plain_label(label: object) -> str:
    """A row's label, without the time of day if that is midnight."""
    return re.sub(r" 00:00:00([+-][\d:]+)?$", "", str(label))
