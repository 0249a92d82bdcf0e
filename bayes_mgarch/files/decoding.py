"""From bytes to text."""

import codecs
import re

from bayes_mgarch.files import vocabulary
from bayes_mgarch.files.grid import SAMPLE_SIZE

# UTF-32 first, as its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ("cp932", "gb18030", "cp949", "cp950", "euc_jp", "cp1251")
_HEADINGS = {word for word in vocabulary.DATE.union(*vocabulary.CLOSE) if not word.isascii()}
# In Western text, accents and signs come one or two at a time.
_WESTERN = re.compile(r"[À-ÿŒœ]{1,2}|\xa0?[€£¥¢§©®°±²³µ·«»–—‘’“”„™…]?\xa0?|’[À-ÿ]")
# This much of a file reaches past any title into its digits.
_SAMPLE_BYTES = 4000


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text of a file, in the given encoding or the one that it seems to have."""
    encoding = encoding or _declared(raw)
    if encoding is None:
        try:
            return raw.decode("utf-8")
        except UnicodeDecodeError:
            encoding = _guess(raw)
        # Digits are the same in every code page, so a wrong guess can only garble names.
        notes.append(f"Took the encoding for {encoding}; if names look wrong, pass encoding=.")
    try:
        return raw.decode(encoding).lstrip("\ufeff")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not an encoding that Python knows.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"line {line} has the bytes {raw[error.start : error.end]!r}, which are not "
            f'{encoding}. Pass the encoding that it was saved in, such as encoding="cp1252".'
        ) from None


def _declared(raw: bytes) -> str | None:
    """The encoding that a byte-order mark or the pattern of zero bytes shows, if any."""
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each digit.
    even, odd = raw[:_SAMPLE_BYTES:2], raw[1:_SAMPLE_BYTES:2]
    if (odd.count(0) > len(odd) / 2) != (even.count(0) > len(even) / 2):
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    return None


def _guess(raw: bytes) -> str:
    """The likely code page of a file that is not UTF-8.

    A price file has too few words for a statistical guess, so known headings and the common code
    pages are tried first.
    """
    sample = b"\n".join([line for line in raw.splitlines() if not line.isascii()][:SAMPLE_SIZE])
    for encoding in _CODE_PAGES:
        if _HEADINGS.intersection(re.findall(r"\w+", _attempt(sample, encoding).casefold())):
            return encoding
    runs = re.findall(r"[^\x00-\x7f]+", _attempt(sample, "cp1252"))
    if runs and all(_WESTERN.fullmatch(run) for run in runs):
        return "cp1252"
    # Other code pages, read as Shift-JIS, turn into half-width kana and private characters.
    japanese = _attempt(sample, "cp932")
    if japanese and not re.search(r"[\x80\uff61-\uff9f\ue000-\uf8ff]", japanese):
        return "cp932"

    import charset_normalizer

    best = charset_normalizer.from_bytes(sample).best()
    return best.encoding if best else "cp1252"


def _attempt(sample: bytes, encoding: str) -> str:
    try:
        return sample.decode(encoding)
    except UnicodeDecodeError:
        return ""
