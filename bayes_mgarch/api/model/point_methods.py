"""The methods of `Model` that give a point fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayes_mgarch.api.fits.panel_results import PanelFit
    from bayes_mgarch.api.fits.point import PointFit
    from bayes_mgarch.core.likelihood.problem import Problem


class PointMethods:
    """Maximum likelihood, the posterior's mode, two steps, and given values."""

    _problem: Problem

    def fit_mle(
        self,
        cov: str = "robust",
        *,
        optimizer: str = "auto",
        max_iterations: int = 1000,
        restarts: int = 0,
        seed: int | None = 0,
    ) -> PointFit:
        """Maximum likelihood. It warns if the search finds different maxima.

        Parameters
        ----------
        cov
            The standard errors: "robust", "hessian", "opg" or "information".
        optimizer
            "auto" takes BHHH steps and finishes with Newton's; "bhhh" keeps to BHHH.
        max_iterations
            Of each climb. From the default up, one along the edge of invertibility may take five
            times as many.
        restarts
            Searches from random starts, beside those that the model's form suggests.
        seed
            Of those random starts.

        Returns
        -------
        PointFit

        References
        ----------
        Berndt, Hall, Hall and Hausman (1974); Bollerslev and Wooldridge (1992).

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> bm.Model(y).fit_mle().params.index.tolist()
        ['mu', 'omega', 'alpha', 'beta']
        """
        from bayes_mgarch.api.fits import joint

        return joint.point_fit(self._problem, "mle", cov, optimizer, max_iterations, restarts, seed)

    def fit_map(
        self,
        cov: str = "robust",
        *,
        optimizer: str = "auto",
        max_iterations: int = 1000,
        restarts: int = 0,
        seed: int | None = 0,
    ) -> PointFit:
        """The mode of the posterior of the named parameters, with no Jacobian.

        Parameters
        ----------
        cov, optimizer, max_iterations, restarts, seed
            As for `fit_mle`.

        Returns
        -------
        PointFit

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> bm.Model(y).fit_map().method
        'map'
        """
        from bayes_mgarch.api.fits import joint

        return joint.point_fit(self._problem, "map", cov, optimizer, max_iterations, restarts, seed)

    def fit_two_step(
        self,
        *,
        composite: bool | None = None,
        shrink: bool | None = None,
        cores: int | None = None,
        client: Any = None,
    ) -> PointFit | PanelFit:
        """For CCC and DCC: each margin alone, then the correlations, with errors for both steps.

        Parameters
        ----------
        composite
            Fit step two by a sum of bivariate likelihoods, in place of the full one.
        shrink
            Shrink the eigenvalues of the target `corr`. Both are on by default past 200 series, or
            100 million rows × pairs; with gaps or a copula, past 25 series.
        cores, client
            With either option, gaps or a copula, margins are spread over so many processes (by
            default all, once the job proves long enough), or over a Dask client's cluster.

        Returns
        -------
        PointFit or PanelFit
            The second with gaps or a copula, and with either option past 30 series.

        References
        ----------
        Engle and Sheppard (2001); Pakel, Shephard, Sheppard and Engle (2021); Engle, Ledoit and
        Wolf (2019).

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP", "JPY"]]).tail(2000)
        >>> bool(bm.Model(y).fit_two_step(composite=True, shrink=True).params["dcc_b"] > 0.8)
        True
        """
        from bayes_mgarch.api.fits import two_step

        return two_step.point_fit(self._problem, composite, shrink, cores, client)

    def fix(self, params: Any) -> PointFit | PanelFit:
        """A fit at given values.

        Parameters
        ----------
        params
            Arrays by name, or another fit's `estimates` or `params`.

        Returns
        -------
        PointFit or PanelFit
            It has no standard errors. The second is for a model with no joint likelihood.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.85})
        >>> round(float(fit.persistence), 6)
        0.95
        """
        from bayes_mgarch.api.fits import joint, two_step
        from bayes_mgarch.core.panel.problem import Panel

        if isinstance(self._problem, Panel):
            return two_step.at_given_values(self._problem, params)
        return joint.at_given_values(self._problem, params)
