"""The table of spillovers between series."""

from functools import cached_property
from itertools import permutations
from numbers import Real

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.spillovers.effects import channels, effects
from bayes_mgarch.analysis.spillovers.presence import Presence
from bayes_mgarch.analysis.spillovers.significance import SpilloverTests
from bayes_mgarch.core.simulation.ensemble import band
from bayes_mgarch.inference.sampling.evidence import Evidence
from bayes_mgarch.support.checks import check_prob
from bayes_mgarch.support.summary import Summary

_DRAWS = 1000

type Row = tuple[dict[str, float], str]


class SpilloverMethods(SpilloverTests):
    @property
    def _evidence(self) -> Evidence | None:
        return None

    @cached_property
    def _present(self) -> tuple[np.ndarray, list[str]]:
        assert self._evidence is not None
        return Presence(self._evidence).table

    def _of_posterior(self, i: int, j: int, draws: np.ndarray, size: float, prob: float) -> Row:
        source, target = (self._problem.data.series[x] for x in (i, j))
        effect, (lower, upper), chance = np.median(draws), band(draws, prob), (draws > size).mean()
        row = {"effect": effect, "lower": lower, "upper": upper, "probability": chance}
        how_much = f"by {effect:.1%} (by more than {size * 100:g}% with probability {chance:.2f})"
        if self._evidence is not None:
            row["present"] = self._present[0][i, j]
        if np.isnan(present := row.get("present", np.nan)):
            return row, f"If the past of {source} moves the variance of {target}, it is {how_much}."
        shown = (
            "over 0.99" if present > 0.99 else "under 0.01" if present < 0.01 else f"{present:.2f}"
        )
        return row, (
            f"The past of {source} moves the variance of {target} with probability {shown}. "
            f"If it does, it is {how_much}."
        )

    def spillovers(self, size: float = 0.05, prob: float = 0.9) -> Summary:
        """For each ordered pair, whether and how much the `source`'s past moves the `target`'s
        variance.

        Parameters
        ----------
        size
            The share of the variance from which an effect counts, for `probability`.
        prob
            The probability of a posterior's intervals.

        Returns
        -------
        Summary
            A sentence for each pair, and a `table`. Its `effect` is the mean absolute deviation of
            the part of the target's variance that comes through the source's coefficients, as a
            share of the mean variance. A point fit adds `spillover_test`. A posterior adds
            `present`, the probability of any spillover at even prior odds, which takes a short run
            of the sampler for each pair; and, given that there is one, an interval and the
            `probability` that the effect exceeds `size`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
        >>> fit = bm.Model(y, volatility=bm.CCC(spillover="variances")).fit_map()
        >>> fit.spillovers().table.index.tolist()
        [('USD', 'JPY'), ('JPY', 'USD')]
        """
        if not (isinstance(size, Real) and 0 < size < 1):
            raise ValueError(f"size is a share of the variance, such as 0.05, not {size!r}.")
        check_prob(prob)
        series, masks = self._problem.data.series, channels(self._problem)
        draws, rows, notes = effects(self._ensemble.thinned(_DRAWS), masks), {}, []
        for i, j in permutations(range(len(series)), 2):
            if self._lead:
                row, sentence = self._of_posterior(i, j, draws[:, i, j], size, prob)
            else:
                row, sentence = self._of_point(i, j, draws[0, i, j])
            rows[series[i], series[j]] = row
            notes.append(sentence)
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["source", "target"])
        facts = {"Model": str(self._problem.spec)}
        if self._lead:
            facts["Effect"] = f"posterior median, with a {prob * 100:g}% interval"
        if self._evidence is not None:
            facts["Present"] = "the probability of any spillover, at even prior odds"
            notes += self._present[1]
        title = "Spillovers from the past of the source to the variance of the target"
        return Summary(title, table, facts, notes)
