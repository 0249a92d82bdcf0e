"""The summary of a panel: shared parameters, margins with one row a series, and a digest."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayes_mgarch.mle.two_step import note_on_likelihoods
from bayes_mgarch.panel.estimate import Result
from bayes_mgarch.panel.problem import Panel
from bayes_mgarch.support.summary import Summary
from bayes_mgarch.support.wording import listed

ON_THE_CUT = (
    "This is a cut posterior, not the joint one: each margin is sampled from its own series alone, "
    "and the correlation step follows their draws. Its width is set by a sandwich, and corr is a "
    "weighted bootstrap of its estimator."
)
_SHOWN_SERIES = 30


@dataclass(frozen=True, eq=False, repr=False)
class PanelSummary(Summary):
    """`table` has a row for each free entry but those of `corr`, with the shared ones first.

    What is printed is its `shared` rows, the first of `margins`, and `correlations`.
    """

    shared: pd.DataFrame = field(default_factory=pd.DataFrame)
    margins: pd.DataFrame = field(default_factory=pd.DataFrame)
    correlations: pd.DataFrame = field(default_factory=pd.DataFrame)

    def _blocks(self) -> list[Summary]:
        hidden = len(self.margins) - _SHOWN_SERIES
        more = [f"{hidden} more series are in .margins."] * (hidden > 0)
        more.append("Each margin's errors are in .table.")
        return [
            Summary(self.title, self.shared, self.facts),
            Summary("Margins", self.margins.head(_SHOWN_SERIES), notes=more),
            Summary("Entries of corr", self.correlations, notes=self.notes),
        ]

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self._blocks()))

    def _repr_html_(self) -> str:
        return "".join(block._repr_html_() for block in self._blocks())


def _margins(panel: Panel, theta: np.ndarray) -> pd.DataFrame:
    rows = {}
    for margin in panel.margins:
        own, kept = margin.problem, margin.entries
        rows[own.data.series[0]] = {"rows": own.nobs} | dict(
            zip(own.labels, theta[kept], strict=True)
        )
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.rename(columns={"nu": "margin_nu"})


def _digest(series: tuple[str, ...], target: np.ndarray) -> pd.DataFrame:
    i, j = np.triu_indices(len(series), 1)
    order = np.argsort(target[i, j])
    places = {
        "lowest": 0,
        "lower quartile": 0.25,
        "median": 0.5,
        "upper quartile": 0.75,
        "highest": 1,
    }
    chosen = order[[round(place * (len(order) - 1)) for place in places.values()]]
    pairs = [f"{series[i[pair]]}, {series[j[pair]]}" for pair in chosen]
    table = pd.DataFrame({"corr": target[i, j][chosen], "pair": pairs}, list(places))
    return table.drop_duplicates("pair")


def _summary(
    title: str, panel: Panel, result: Result, table: pd.DataFrame, facts: dict, remarks: list[str]
) -> Summary:
    data, is_shared = panel.data, table.index.isin(list(panel.shared))
    rows = f"{len(data)} rows of {listed(data.series, 8)}"
    if isinstance(data.index, pd.DatetimeIndex):
        rows += f", {data.index[0]:%Y-%m-%d} to {data.index[-1]:%Y-%m-%d}"
    if appended := len(data) - data.estimation_rows:
        rows += f" (the last {appended} appended)"
    known = {"Model": str(panel.spec), "Data": rows}
    if panel.has_gaps:
        known["Gaps"] = f"{np.isnan(data.y).mean():.1%} of values"
    if result.method != "fixed":
        target = "fixed" if panel.target is not None else "shrunk" if result.shrink else "sample"
        likelihood = "composite" if result.composite else "full"
        known["Step two"] = f"{likelihood} likelihood, {target} target"
    theta = result.theta.reshape(-1, panel.layout.size).mean(axis=0)
    advice = note_on_likelihoods(panel.k)
    none = pd.DataFrame({"": "none is estimated"}, ["shared parameters"])
    return PanelSummary(
        title,
        pd.concat([table[is_shared], table[~is_shared]]),
        known | facts,
        remarks + [x if x in advice else f"Warning: {x}" for x in result.notes],
        shared=table[is_shared] if is_shared.any() else none,
        margins=_margins(panel, theta),
        correlations=_digest(data.series, result.targets.mean(axis=0)),
    )


def of_point(panel: Panel, result: Result) -> Summary:
    table = pd.DataFrame({"estimate": result.theta[panel.free]}, panel.labels[panel.free])
    if result.table is None:
        return _summary("Given parameters", panel, result, table, {}, [])
    std_err, flags = result.table["std_err"], result.table["note"]
    t = table["estimate"] / std_err
    table = table.assign(std_err=std_err, t=t, p=2 * ndtr(-t.abs()), note=flags)
    facts = {"Optimiser": "converged" if result.converged else "DID NOT CONVERGE"}
    return _summary("Two-step quasi-likelihood", panel, result, table, facts, [])


def of_posterior(panel: Panel, result: Result, table: pd.DataFrame, prob: float) -> Summary:
    chains, draws = result.theta.shape[:2]
    outcome = "converged" if result.converged else "DID NOT PASS ITS CHECKS"
    facts = {
        "Sampler": f"NUTS for each margin, {chains} chains of {draws} draws; {outcome}",
        "Interval": f"{prob * 100:g}%, equal-tailed",
    }
    return _summary("Two-step posterior", panel, result, table, facts, [ON_THE_CUT])
