"""What one shock does, with labels: impulse responses, news impact curves and connectedness."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.analysis.risk.positions import several
from bayes_mgarch.analysis.spillovers import responses
from bayes_mgarch.analysis.spillovers.connectedness import Connectedness
from bayes_mgarch.core.simulation.ensemble import band
from bayes_mgarch.core.simulation.fit_core import FitCore
from bayes_mgarch.support import vech
from bayes_mgarch.support.checks import by_series, check_count, check_prob, check_seed, positions
from bayes_mgarch.support.wording import plain_label

_DRAWS = 1000
_MAX_STEPS = 2000


def _with_bands(draws: np.ndarray, prob: float) -> dict[str, np.ndarray]:
    lower, upper = band(draws, prob)
    return {"mean": draws.mean(axis=0), "lower": lower, "upper": upper}


class ResponseMethods(FitCore):
    """A fit's responses to shocks, and its connectedness."""

    def impulse_responses(
        self,
        shock: Any = None,
        horizon: int = 20,
        *,
        at: Any = None,
        prob: float = 0.9,
        seed: int | None = 0,
        others: str = "zero",
    ) -> xr.Dataset:
        """By how much a shock changes the expected covariance of each later row.

        Parameters
        ----------
        shock
            In standard deviations, such as `{"USD": -3}`. Without it, the shock is the one that
            did strike in row `at`. One that is smaller than usual lowers the expected variance.
        horizon
            The number of later rows.
        at
            The label of the row in which the shock strikes. By default, just after the data.
        prob
            The probability of a posterior's interval.
        seed
            For responses that are simulated.
        others
            What the series that `shock` leaves out do. With "average", the named residuals are so
            many of their own standard deviations, and the rest follow as the model expects (Koop,
            Pesaran and Potter 1996). With "zero", the residuals are H^½ z, with z = 0 for the rest
            (Hafner and Herwartz 2006): that is calmer than usual, so their variances may fall.

        Returns
        -------
        Dataset
            `mean`, `lower` and `upper` (horizon, series, other), in the data's units squared. Its
            attribute `shock` says which response it is.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
        >>> values = {"mu": 0, "omega": y.cov() / 20, "A": 0.25, "B": 0.94}
        >>> fit = bm.Model(y, volatility=bm.BEKK("scalar")).fix(values)
        >>> responses = fit.impulse_responses({"USD": -3}, 5, others="average")["mean"]
        >>> bool((responses.sel(series="GBP", other="GBP") > 0).all())
        True
        """
        if others not in ("zero", "average"):
            raise ValueError(f'others must be "average" or "zero", not {others!r}.')
        series, horizon = self._problem.data.series, check_count("horizon", horizon, _MAX_STEPS)
        if shock is None and at is None:
            raise ValueError(
                f"Give a shock in standard deviations, such as {{{series[0]!r}: -3}}, or with at= "
                "the label of a row whose own shock is meant."
            )
        z = None if shock is None else by_series(shock, series, "shock")
        row, few = self.nobs if at is None else self._row_of(at), self._ensemble.thinned(_DRAWS)
        words, seed = self._shock_words(z, row), check_seed(seed)
        if z is not None and others == "average" and len(series) > 1:
            named = list(dict(shock)) if isinstance(shock, Mapping | pd.Series) else series
            sizes = {i: z[i] for i in positions(named, series, "shock")}
            draws = responses.averaged_responses(few, row, sizes, horizon, seed)
            words += ", averaged over the other shocks" * (len(sizes) < len(series))
        else:
            draws = responses.impulse_responses(few, row, z, horizon, seed)
            words += ", with the other shocks at zero" * (z is not None and not z.all())
        dims = ("horizon", "series", "other")
        arrays = {name: (dims, vech.unpack(x)) for name, x in _with_bands(draws, prob).items()}
        coords = {"horizon": np.arange(1, horizon + 1), **self._coords("series", "other")}
        return xr.Dataset(arrays, coords, {"prob": prob, "shock": words})

    def news_impact(self, shocks: Any = None, prob: float = 0.9) -> xr.Dataset:
        """The next variance of each `series` after a residual in the `source` alone.

        After Engle and Ng (1993). The covariance before the residual is the sample's.

        Parameters
        ----------
        shocks
            In standard deviations of the source; by default from -5 to 5.
        prob
            The probability of a posterior's interval.

        Returns
        -------
        Dataset
            `mean`, `lower` and `upper` (shock, source, series). The coordinate `resid` has the
            shocks in the data's units.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.news_impact([-2, 0, 2])["mean"].shape
        (3, 1, 1)
        """
        try:
            sizes = np.linspace(-5, 5, 101) if shocks is None else np.array(shocks, float, ndmin=1)
        except (TypeError, ValueError):
            sizes = np.empty(0)
        if sizes.ndim > 1 or not 0 < len(sizes) <= _MAX_STEPS or not np.isfinite(sizes).all():
            raise ValueError(
                f"shocks must be a list of up to {_MAX_STEPS} finite numbers of standard "
                f"deviations, such as [-2, 0, 2], not {shocks!r}."
            )
        draws, resid = responses.news_impact(self._ensemble.thinned(_DRAWS), sizes)
        dims = ("shock", "source", "series")
        arrays = {name: (dims, x) for name, x in _with_bands(draws, prob).items()}
        coords = {"shock": sizes, "resid": (dims[:2], resid), **self._coords("source", "series")}
        return xr.Dataset(arrays, coords, {"prob": prob})

    def connectedness(self, horizon: int = 10, prob: float = 0.9) -> Connectedness:
        """How much of each series' forecast error variance is due to shocks in the others.

        This is the generalised decomposition of Diebold and Yilmaz (2012), from the model's mean
        and its covariance. For the connectedness of volatilities, model log variances with a VAR.

        Parameters
        ----------
        horizon
            The number of steps that the forecast error spans.
        prob
            The probability of a posterior's intervals.

        Returns
        -------
        Connectedness
            With `table`, `total`, `directional` and `through_time`, all in percent.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
        >>> fit = bm.Model(y, bm.VARMA(1), bm.ConstantCovariance()).fit_mle()
        >>> fit.connectedness(10).table.sum(axis=1).round(6).tolist()
        [100.0, 100.0]
        """
        several(self._ensemble, "Connectedness")
        check_prob(prob)
        return Connectedness(self, check_count("horizon", horizon, _MAX_STEPS), prob)

    def _row_of(self, label: Any) -> int:
        """The modelled row with this label."""
        problem, index = self._problem, self._problem.data.index
        try:
            found = np.atleast_1d(np.arange(len(index))[index.get_loc(label)])
        except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
            found = np.empty(0)
        first = problem.skipped + responses.lags(problem)
        if len(found) != 1 or found[0] < first:
            raise ValueError(
                f"at must be the label of one row of the data, from {index[first]} to "
                f"{index[-1]}, not {label!r}."
            )
        return int(found[0]) - problem.skipped

    def _shock_words(self, z: np.ndarray | None, row: int) -> str:
        data, when = self._problem.data, "just after the data"
        if row < self.nobs:
            when = f"in row {plain_label(data.index[row + self._problem.skipped])}"
        if z is None:
            return f"the shock {when}"
        sizes = [f"{x:+g} sd in {name}" for name, x in zip(data.series, z, strict=True) if x]
        return f"a shock of {', '.join(sizes) or 'zero'} {when}"
