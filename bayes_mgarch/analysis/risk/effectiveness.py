"""Hedging effectiveness: the share of variance that a hedge removes (Ederington 1979)."""

from collections.abc import Iterator
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.risk import hedging
from bayes_mgarch.core.simulation.ensemble import band

type Hedge = tuple[int, list[int]]


def hedges_asked(asset: Any, hedges: Any, series: tuple[str, ...]) -> list[Hedge]:
    """The one that is named or, if none is, each series with each other one alone."""
    if asset is not None:
        return [hedging.asset_and_hedges(asset, hedges, series)]
    if hedges is not None:
        raise ValueError("hedges= needs the asset= that they are to hedge.")
    return [(i, [j]) for i, j in permutations(range(len(series)), 2)]


def ratios_of(hedges: list[Hedge]) -> hedging.Rule:
    """The ratios of all these hedges, side by side."""
    rules = [hedging.hedge_ratios(*hedge) for hedge in hedges]
    return lambda H: np.concatenate([rule(H) for rule in rules], axis=-1)


def _each_hedge(hedges: list[Hedge], ratios: np.ndarray) -> Iterator[tuple[Hedge, np.ndarray]]:
    return zip(hedges, np.split(ratios, len(hedges)), strict=True)


def removed(hedges: list[Hedge], ratios: np.ndarray, y: np.ndarray) -> np.ndarray:
    """1 - var(hedged) / var(unhedged) of each hedge, from ratios and returns by row."""
    shares = []
    for (asset, used), own in _each_hedge(hedges, ratios):
        hedged = y[asset] - (own * y[used]).sum(axis=0)
        shares.append(1 - hedged.var() / y[asset].var())
    return np.array(shares)


def table(
    hedges: list[Hedge],
    series: tuple[str, ...],
    samples: dict[str, tuple[np.ndarray, np.ndarray]],
    past: np.ndarray,
    prob: float,
) -> pd.DataFrame:
    """From each sample's returns and its effectiveness (draw, hedge). The constant ratios that it
    is set against are those of least squares on the returns `past`."""
    constant, rows = ratios_of(hedges)(np.cov(past))[:, None], {}
    benchmarks = {name: removed(hedges, constant, y) for name, (y, _) in samples.items()}
    for i, (asset, used) in enumerate(hedges):
        for name, (y, draws) in samples.items():
            row = {"effectiveness": draws[:, i].mean()}
            ends = dict(zip(("lower", "upper"), band(draws[:, i], prob), strict=True))
            row |= ends if len(draws) > 1 else {}
            row |= {"constant_ratio": benchmarks[name][i], "rows": y.shape[1]}
            rows[series[asset], ", ".join(series[j] for j in used), name] = row
    return pd.DataFrame.from_dict(rows, "index").rename_axis(["asset", "hedges", "sample"])
