"""Hedging effectiveness: the share of variance that a hedge removes (Ederington 1979)."""

from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.risk import hedging, measures
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.core.simulation.intervals import band

type Hedge = tuple[int, list[int]]
"""The positions of an asset and of the series that hedge it."""

# Each draw takes a hedge ratio in every observation.
_MOST_DRAWS = 200
# One draw's ratios of all hedges in all observations are held: this many take 800 MB.
_MOST_RATIOS = 100_000_000


def hedges_asked(asset: Any, hedges: Any, series: tuple[str, ...]) -> list[Hedge]:
    """The hedge that is named or, if none is, each series hedged with each other one alone."""
    if asset is not None:
        return [hedging.asset_and_hedges(asset, hedges, series)]
    if hedges is not None:
        raise ValueError("hedges= needs the asset= that they are to hedge.")
    return [(i, [j]) for i, j in permutations(range(len(series)), 2)]


def ratios_of(hedges: list[Hedge]) -> hedging.Rule:
    """The ratios of all these hedges, side by side."""
    rules = [hedging.hedge_ratios(*hedge) for hedge in hedges]
    return lambda H: np.concatenate([rule(H) for rule in rules], axis=-1)


def removed(hedges: list[Hedge], ratios: np.ndarray, y: np.ndarray) -> np.ndarray:
    """1 - var(hedged) / var(unhedged) of each hedge, from ratios and returns through time.

    Each hedge is judged on the observations in which none of its series has a gap.
    """
    shares = []
    for (asset, used), own in zip(hedges, np.split(ratios, len(hedges)), strict=True):
        hedged = y[asset] - (own * y[used]).sum(axis=0)
        seen = ~np.isnan(hedged)
        shares.append(1 - hedged[seen].var() / y[asset, seen].var() if seen.sum() > 1 else np.nan)
    return np.array(shares)


def _complete(hedge: Hedge, y: np.ndarray) -> np.ndarray:
    """The returns of the asset and then its hedges, in the observations that have them all."""
    own = y[[hedge[0], *hedge[1]]]
    return own[:, ~np.isnan(own).any(axis=0)]


def _constant_ratios(hedge: Hedge, y: np.ndarray) -> np.ndarray:
    """The hedge's ratios by least squares, or NaN if it has too few observations."""
    own = _complete(hedge, y)
    if own.shape[1] < len(own):
        return np.full(len(own) - 1, np.nan)
    return hedging.hedge_ratios(0, list(range(1, len(own))))(np.cov(own))


def table(
    hedges: list[Hedge],
    series: tuple[str, ...],
    samples: dict[str, tuple[np.ndarray, np.ndarray]],
    past: np.ndarray,
    prob: float,
) -> pd.DataFrame:
    """The table of results, from each sample's returns and its effectiveness (draw, hedge).

    The benchmark is the constant ratio that least squares finds in the returns `past`.
    """
    constant, rows = np.concatenate([_constant_ratios(x, past) for x in hedges])[:, None], {}
    benchmarks = {name: removed(hedges, constant, y) for name, (y, _) in samples.items()}
    for i, (asset, used) in enumerate(hedges):
        for name, (y, draws) in samples.items():
            row = {"effectiveness": draws[:, i].mean()}
            ends = dict(zip(("lower", "upper"), band(draws[:, i], prob), strict=True))
            row |= ends if len(draws) > 1 else {}
            count = _complete((asset, used), y).shape[1]
            row |= {"constant_ratio": benchmarks[name][i], "rows": count}
            rows[series[asset], ", ".join(series[j] for j in used), name] = row
    return pd.DataFrame.from_dict(rows, "index").rename_axis(["asset", "hedges", "sample"])


def of_fit(engine: Engine, asset: Any, hedges: Any, prob: float) -> pd.DataFrame:
    """The `table` for the estimation sample, and for any observations that were appended."""
    problem, series = engine.problem, measures.several(engine.problem.data.series, "A hedge")
    asked, y = hedges_asked(asset, hedges, series), engine.returns
    if len(asked) * problem.nobs > _MOST_RATIOS:
        raise ValueError(
            f"The {len(asked):,} hedges among {len(series)} series would take too much memory. "
            "Name an asset= and its hedges=, or use subset(series)."
        )
    known = problem.data.estimation_rows - problem.skipped
    spans = {"in sample": slice(known), "out of sample": slice(known, None)}
    spans = {name: rows for name, rows in spans.items() if y[:, rows].shape[1] > 1}
    few, quantity = engine.thinned(_MOST_DRAWS), hedging.through_time(ratios_of(asked))
    shares = []
    for draw in range(len(few)):
        ratios = few[draw : draw + 1].mean_of(quantity)
        shares.append([removed(asked, ratios[:, rows], y[:, rows]) for rows in spans.values()])
    by_span = zip(spans.items(), np.swapaxes(shares, 0, 1), strict=True)
    samples = {name: (y[:, rows], own) for (name, rows), own in by_span}
    return table(asked, series, samples, y[:, :known], prob)
