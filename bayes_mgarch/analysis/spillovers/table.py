"""The table of spillovers between series."""

from itertools import permutations
from numbers import Real

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.spillovers.effects import channels, effects
from bayes_mgarch.analysis.spillovers.presence import Presence
from bayes_mgarch.analysis.spillovers.significance import SpilloverTests
from bayes_mgarch.core.simulation.engine import Engine, remembered
from bayes_mgarch.core.simulation.intervals import band
from bayes_mgarch.support.checks import check_prob
from bayes_mgarch.support.summary import Summary

# An effect takes two passes through the sample, for each pair and draw.
_MOST_DRAWS = 1000


@remembered
def tests_of(engine: Engine) -> SpilloverTests:
    return SpilloverTests(engine)


def _of_posterior(
    source: str, target: str, draws: np.ndarray, present: float | None, size: float, prob: float
) -> tuple[dict[str, float], str]:
    """One direction's row and sentence, from the draws of its effect and its probability."""
    effect, (lower, upper), chance = np.median(draws), band(draws, prob), (draws > size).mean()
    row = {"effect": effect, "lower": lower, "upper": upper, "probability": chance}
    how_much = f"by {effect:.1%} (by more than {size * 100:g}% with probability {chance:.2f})"
    if present is not None:
        row["present"] = present
    if present is None or np.isnan(present):
        return row, f"If the past of {source} moves the variance of {target}, it is {how_much}."
    shown = "over 0.99" if present > 0.99 else "under 0.01" if present < 0.01 else f"{present:.2f}"
    return row, (
        f"The past of {source} moves the variance of {target} with probability {shown}. "
        f"If it does, it is {how_much}."
    )


def summary(engine: Engine, size: float, prob: float, presence: Presence | None) -> Summary:
    """The table of `Fit.spillovers`. Only a posterior from our own sampler has a `presence`."""
    if not (isinstance(size, Real) and 0 < size < 1):
        raise ValueError(f"size is a share of the variance, such as 0.05, not {size!r}.")
    check_prob(prob)
    series, masks = engine.problem.data.series, channels(engine.problem)
    draws, rows, notes = effects(engine.thinned(_MOST_DRAWS), masks), {}, []
    for i, j in permutations(range(len(series)), 2):
        if engine.chains:
            present = None if presence is None else presence.table[0][i, j]
            row, sentence = _of_posterior(series[i], series[j], draws[:, i, j], present, size, prob)
        else:
            row, sentence = tests_of(engine).of_pair(i, j, draws[0, i, j])
        rows[series[i], series[j]] = row
        notes.append(sentence)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["source", "target"])
    facts = {"Model": str(engine.problem.spec)}
    if engine.chains:
        facts["Effect"] = f"posterior median, with a {prob * 100:g}% interval"
    if presence is not None:
        facts["Present"] = "the probability of any spillover, at even prior odds"
        notes += presence.table[1]
    title = "Spillovers from the past of the source to the variance of the target"
    return Summary(title, table, facts, notes)
