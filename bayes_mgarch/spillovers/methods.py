"""The table of spillovers between series."""

from itertools import permutations
from numbers import Real

import numpy as np
import pandas as pd

from bayes_mgarch.simulation.ensemble import band
from bayes_mgarch.spillovers.effects import channels, effects
from bayes_mgarch.spillovers.significance import SpilloverTests
from bayes_mgarch.support.summary import Summary

_DRAWS = 1000


class SpilloverMethods(SpilloverTests):
    def spillovers(self, size: float = 0.05, prob: float = 0.9) -> Summary:
        """For each ordered pair, how much the `source`'s past moves the `target`'s variance.

        The `effect` is the mean absolute deviation of the part of that variance that comes through
        the source's coefficients, as a share of the mean variance. A point fit adds
        `spillover_test`. A posterior adds an interval, and the probability that the effect exceeds
        `size`: that it exceeds zero is certain from the start.
        """
        if not (isinstance(size, Real) and 0 < size < 1):
            raise ValueError(f"size is a share of the variance, such as 0.05, not {size!r}.")
        series, masks = self._problem.data.series, channels(self._problem)
        draws = effects(self._ensemble.thinned(_DRAWS), masks)
        medians, (lower, upper), rows, notes = np.median(draws, axis=0), band(draws, prob), {}, []
        for i, j in permutations(range(len(series)), 2):
            source, target, row = series[i], series[j], {"effect": medians[i, j]}
            if self._lead:
                chance = (draws[:, i, j] > size).mean()
                row |= {"lower": lower[i, j], "upper": upper[i, j], "probability": chance}
                evidence = f"(by more than {size * 100:g}% with probability {chance:.2f})"
            else:
                test = self.spillover_test(source=source, target=target)
                row |= {"statistic": test.statistic, "df": test.df, "p": test.pvalue}
                evidence = f"(p-value {test.pvalue:.3g} for no spillover)"
            rows[source, target] = row
            notes.append(
                f"The past of {source} moves the variance of {target} by {row['effect']:.1%} "
                f"{evidence}."
            )
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["source", "target"])
        facts = {"Model": str(self._problem.spec)}
        if self._lead:
            facts["Effect"] = f"posterior median, with a {prob * 100:g}% interval"
        title = "Spillovers from the past of the source to the variance of the target"
        return Summary(title, table, facts, notes)
