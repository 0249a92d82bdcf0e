"""Checks on the arguments that many functions share: counts, probabilities and series' names."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd


def check_count(name: str, value: Any, most: int, least: int = 1) -> int:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not (whole and least <= value <= most):
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def check_seed(seed: Any) -> int | None:
    return None if seed is None else check_count("seed", seed, 2**63 - 1, least=0)


def check_cores(cores: Any) -> int | None:
    return None if cores is None else check_count("cores", cores, 4096)


def check_prob(prob: float) -> None:
    if not (isinstance(prob, Real) and 0 < prob < 1):
        raise ValueError(f"prob must lie between 0 and 1, such as 0.9, not {prob!r}.")


def check_level(level: float) -> None:
    if not (isinstance(level, Real) and 0 < level <= 0.5):
        raise ValueError(
            f"level is the probability of the loss, above 0 and at most 0.5, not {level!r}. "
            "For a 99% value at risk, pass 0.01."
        )


def positions(names: Any, series: tuple[str, ...], argument: str) -> list[int]:
    """The positions among the series of one name, or of a list of names."""
    wanted = list(names) if np.iterable(names) and not isinstance(names, str) else [names]
    if not wanted or any(str(name) not in series for name in wanted):
        raise ValueError(f"{argument} must name one or more of {', '.join(series)}, not {names!r}.")
    return [series.index(name) for name in dict.fromkeys(map(str, wanted))]


def by_series(values: Any, series: tuple[str, ...], argument: str) -> np.ndarray:
    """A number for each series, from a list or by name. A series that is not named gets 0."""
    given = values
    if isinstance(values, Mapping | pd.Series):
        named = {str(name): value for name, value in values.items()}
        if unknown := [name for name in named if name not in series]:
            raise ValueError(
                f"{argument} names {unknown[0]!r}, but the series are {', '.join(series)}."
            )
        values = [named.get(name, 0.0) for name in series]
    try:
        vector = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        vector = np.empty(0)
    if vector.shape != (len(series),) or not np.isfinite(vector).all():
        raise ValueError(
            f"{argument} must be one finite number for each of {', '.join(series)}, as a list or "
            f"a dict by name; got {given!r}."
        )
    return vector
