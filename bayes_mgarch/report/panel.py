"""The report on a panel's fit, which has no joint likelihood and keeps no history of matrices."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_mgarch.plots import style
from bayes_mgarch.plots.history import correlation_matrix
from bayes_mgarch.report.figures import SQUARE
from bayes_mgarch.report.markup import grid, table
from bayes_mgarch.report.model_sections import AllSections, verdict
from bayes_mgarch.report.sections import Blocks
from bayes_mgarch.support import by_series
from bayes_mgarch.support.summary import Summary


class PanelSections(AllSections):
    @cached_property
    def _past(self) -> Any:
        return self.fit

    def series(self) -> Blocks:
        yield from (self._each_volatility, self._each_ahead, self._each_risk)

    def correlation(self) -> Blocks:
        yield self._next_correlations

    def _next_correlations(self) -> str:
        series, R = self.held.series, self.held.next_step.correlation.to_numpy()[0]
        labels = style.series_labels(list(map(self._drawer.stand_in, series)))
        when = f"next {self.held.step}"

        def draw(axes: list[Axes]) -> None:
            correlation_matrix(axes[0], R, list(labels.values()), f"Forecast for the {when}")

        i, j = np.triu_indices(self.k, 1)
        pairs = pd.Series(R[i, j], [np.take(series, i), np.take(series, j)])
        title, digest = by_series.correlations(pairs, series)
        chart = self._figure("Correlation", 1, draw, SQUARE)
        return grid(f"{chart}<div>{table(Summary(f'{title}, {when}', digest))}</div>")

    def estimates(self) -> Blocks:
        is_point = hasattr(self.fit, "method")
        summary = self.fit.summary() if is_point else self.fit.summary(self.prob)
        yield lambda: verdict(self.fit)
        yield lambda: self._estimated(summary)

    def diagnostics(self) -> Blocks:
        yield from ()
