"""The library's messages, for a reader who does not run it."""

import re

_SENTENCE_END = re.compile(r"(?<=[.;]) ")
# A part as it prints, such as StudentT() or GARCH(arch=1, garch=1).
_PART = re.compile(r"\b([A-Z]\w*)\((?:[a-z_]+=[^()]*)?\)")
_CODE = re.compile(r"\b[a-z_]+(\(\)|=)|(^|\s)--[a-z]|^(Use|See|Try|Raise|Pass|Take|Drop|Fix) ")


def without_advice(message: object) -> str:
    """What a message says is the matter, less the calls, arguments and flags that would cure it."""
    first, *rest = _SENTENCE_END.split(_PART.sub(r"\1", str(message)))
    kept, is_advice = [first], False
    for before, piece in zip([first, *rest], rest, strict=False):
        # What follows advice within its sentence is advice too.
        is_advice = bool(_CODE.search(piece)) or (is_advice and before.endswith(";"))
        if not is_advice:
            kept.append(piece)
        elif kept[-1].endswith(";"):
            kept[-1] = kept[-1].removesuffix(";") + "."
    return " ".join(kept)
