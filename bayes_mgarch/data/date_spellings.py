"""One date as people write it: its day, and perhaps its time of day."""

import re
import unicodedata
from datetime import timedelta
from typing import NamedTuple

_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz mrz mär mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, 5, None)
    if name[:length] != "jui"  # juin or juillet
}

CLOCK = r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?: ?([AaPp])\.?[Mm]\.?)?"
_TIME = re.compile(
    rf"(?:T|,? +|_){CLOCK} ?(?:(?:UTC|GMT)?([-+]\d\d?)(?::?(\d\d))?"
    r"|\(?([A-Z]{1,5}|Uhr)\)?)?$"
)
# A period, "start - end" or ISO's "start/end", with its start in the first group.
PERIOD = r"^(.{6,}?)(?:(?: (?:-|to|bis|au) | ?[–—~～] ?)\D{0,10}\d|/\d{4}-\d\d-\d\d).*$"
_PERIOD = re.compile(PERIOD)
_DECIMAL = re.compile(r"-?\d*[.,]\d+")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +| ?\(\w{1,3}\)$")
_YEAR = r"((?:1[6-9]|2[01])\d\d)"
_WORD = r"([^\W\d_]{3,10})\.?"
_DAY = r"(\d\d?)(?:st|nd|rd|th|er|\.)?"
# Each spelling, with what its groups are. A "?" waits for the order of the whole column.
_SPELLINGS = [
    (re.compile(pattern), order)
    for pattern, order in [
        (rf"{_YEAR} ?[-/.年년] ?(\d\d?) ?[-/.月월] ?(\d\d?) ?[日일.]?", "ymd"),
        (r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)", "?"),
        (rf"{_YEAR}(0[1-9]|1[0-2])([0-2]\d|3[01])", "ymd"),
        (rf"{_DAY}(?: de |[-/ ])?{_WORD}(?: de |,? |[-/])?(\d{{4}}|\d\d)", "dmy"),
        (rf"{_WORD}[-/ ]{_DAY}(?:, ?|[-/ ])(\d{{4}}|\d\d)", "mdy"),
        (rf"{_YEAR}[-/ ]{_WORD}[-/ ](\d\d?)", "ymd"),
        (rf"{_YEAR} ?(?:[-/:m年년]|-m|\. ) ?(\d\d?)(?:月份?|월|\.)?", "ym"),
        (rf"{_YEAR}[-:/ ]?[qtk]([1-4])", "yq"),
        (rf"{_YEAR}[年년] ?第?([1-4])(?:季度?|四半期|(?:/4)?분기)", "yq"),
        (rf"[qt]([1-4])[-/ ]{_YEAR}", "qy"),
        (rf"([1-4])[qt][-/ ]?{_YEAR}", "qy"),
        (rf"{_YEAR}[年년]", "y"),
        (rf"{_YEAR}[-/ ]{_WORD}", "ym"),
        (rf"{_WORD}[-/ ]{_YEAR}", "my"),
        (rf"(\d\d?)[-/]{_YEAR}", "my"),
    ]
]


class Day(NamedTuple):
    """The numbers of a date as they were written, and their `order`, such as "ymd".

    The order is "?" if the spelling does not settle it, as in 01/02/2024.
    """

    parts: list[int]
    order: str

    def fields(self, order: str) -> tuple[int, int, int]:
        """Year, month and day. `order` serves where the spelling leaves it open."""
        part = dict(zip(order if self.order == "?" else self.order, self.parts, strict=True))
        month = 3 * part["q"] - 2 if "q" in part else part.get("m", 1)
        return part["y"], month, part.get("d", 1)


class Time(NamedTuple):
    clock: timedelta
    offset: timedelta | None  # from UTC


def parse_day(text: str) -> Day | None:
    """The date that this text spells, without a time of day, or None if it spells none."""
    # Older versions of PyArrow leave Korean syllables decomposed when they normalise a text.
    text = _WEEKDAY.sub("", unicodedata.normalize("NFC", text.lower()))
    for pattern, order in _SPELLINGS:
        if match := pattern.fullmatch(text):
            parts = [int(x) if x.isdecimal() else MONTHS.get(x, -1) for x in match.groups()]
            if -1 not in parts:
                return Day(parts, order)
    return None


def parse_time(text: str) -> Time | None:
    """The time of day in the text after a date, which starts with a space or a "T".

    An empty text means midnight. The result is None if the text is no time.
    """
    if not text:
        return Time(timedelta(), None)
    if not (match := _TIME.match(text)):
        return None
    hour, minute, second, half, ahead, minutes_ahead, zone = match.groups("")
    if int(hour) > 24 or int(minute) > 59:
        return None
    hours = int(hour) % 12 + 12 * (half in "Pp") if half else int(hour)
    seconds = float(second.replace(",", ".") or 0)
    clock = timedelta(hours=hours, minutes=int(minute), seconds=seconds)
    if ahead:
        minutes = int(ahead[0] + (minutes_ahead or "0"))
        return Time(clock, timedelta(hours=int(ahead), minutes=minutes))
    # Other abbreviations name several zones each.
    return Time(clock, timedelta() if zone in ("Z", "UTC", "GMT") else None)


def is_date(text: str) -> bool:
    """Whether the text has the form of a date, perhaps with a time of day, or of a period."""
    if _DECIMAL.fullmatch(text):  # as most cells of a file are
        return False
    text = _PERIOD.sub(r"\1", unicodedata.normalize("NFKC", text))
    time = _TIME.search(text) if ":" in text else None
    cut = time.start() if time else len(text)
    return parse_day(text[:cut]) is not None and parse_time(text[cut:]) is not None
