"""How a fit's returns were made from files, so that later files can be read in the same way."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Source:
    """What the command line knew when it read the data. A saved fit holds these fields as JSON."""

    # "prices" or "returns": what the files held.
    values: str
    # "log", "simple" or "difference". It is None while no price has shown which applies.
    kind: str | None = None
    # The flags that said how to read the files, such as `columns` and `dayfirst`.
    options: dict[str, Any] = field(default_factory=dict)
    # The price of each series on `last_date`. They are of no use once the fit has later rows.
    last_prices: dict[str, float] | None = None
    last_date: str | None = None
