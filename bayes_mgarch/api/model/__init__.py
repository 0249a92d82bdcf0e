"""A model on its data: the entry to every kind of fit.

Each method imports what does its work, so that bad data, or a model that is too large, are refused
without the wait for PyTensor and Numba.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, Self

import pandas as pd

from bayes_mgarch.core.panel.limits import check_limits
from bayes_mgarch.data.validation import observe
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.mean import Mean
from bayes_mgarch.parts.volatility.base import Volatility
from bayes_mgarch.support.summary import Printed, Summary
from bayes_mgarch.support.wording import listed

if TYPE_CHECKING:
    import xarray as xr

    from bayes_mgarch.api.fits.fit import Fit
    from bayes_mgarch.api.fits.point import PointFit
    from bayes_mgarch.api.fits.posterior import Posterior
    from bayes_mgarch.core.likelihood.problem import Problem


class Model(Printed):
    """mean × volatility × innovation, on returns in any units.

    Parameters
    ----------
    y
        Returns, oldest first: one column a series.
    mean
        By default `Constant()`.
    volatility
        By default `GARCH()` for one series and `DCC()` for more.
    dist
        The innovation, by default `Normal()`.
    exog, variance_exog
        Regressors of the mean and of the variance. The value at time t enters the equations of
        time t, so lag them yourself. pandas objects are aligned by their index.
    presample
        "sample", "first", "backcast", "intercept", or the covariance of the first observation.
    priors
        "flat", or priors by the name of a parameter, by the label of an entry, or for
        "persistence": each a `Prior`, or a distribution of PyMC or PreliZ.
    fixed
        Values at which parameters are held, by name. NaN leaves an entry free.
    missing
        Missing returns are refused, unless this is "drop" or, for the two-step methods, "keep".

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-500:]
    >>> bm.Model(y, dist=bm.StudentT()).volatility
    DCC(margins=GARCH(arch=1, garch=1))
    """

    def __init__(
        self,
        y: Any,
        mean: Mean | None = None,
        volatility: Volatility | None = None,
        dist: Innovation | None = None,
        *,
        exog: Any = None,
        variance_exog: Any = None,
        presample: Any = "sample",
        priors: Mapping[str, Any] | Literal["flat"] | None = None,
        fixed: Mapping[str, Any] | None = None,
        missing: Literal["raise", "drop", "keep"] = "raise",
    ) -> None:
        data = observe(y, exog, variance_exog, missing)
        check_limits(data, mean, volatility, dist)

        from bayes_mgarch.core.panel.options import pose
        from bayes_mgarch.core.panel.problem import Panel
        from bayes_mgarch.inference.sampling import compile_ahead

        self._problem = pose(data, mean, volatility, dist, presample, priors, fixed)
        if not isinstance(self._problem, Panel):
            compile_ahead.expect(self._problem)

    @classmethod
    def _from_problem(cls, problem: Problem) -> Self:
        """The model of a problem that has been checked already, as that of a fit has."""
        model = cls.__new__(cls)
        model._problem = problem
        return model

    def _own[F: Fit](self, fit: F) -> F:
        """A new fit, which is given the way back to its `model`."""
        return fit._made_by(self._from_problem)

    @property
    def mean(self) -> Mean:
        """The part that gives the conditional mean: `Zero`, `Constant` or `VARMA`."""
        return self._problem.spec.mean

    @property
    def volatility(self) -> Volatility:
        """The part that gives the conditional variance or covariance, such as `GARCH` or `DCC`."""
        return self._problem.spec.volatility

    @property
    def dist(self) -> Innovation:
        """The distribution of the innovation."""
        return self._problem.spec.dist

    @property
    def priors(self) -> pd.DataFrame:
        """Each free parameter's prior, and whether it is on standardised or on the data's units."""
        from bayes_mgarch.core.likelihood.prior_options import prior_table

        return prior_table(self._problem)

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
            The limit for each run of the optimiser. From the default up, a run along the edge of
            invertibility may take five times as many.
        restarts
            The number of searches from random starts, beside those that the model's form suggests.
        seed
            The seed of those random starts.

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
        from bayes_mgarch.api.model import joint

        options = cov, optimizer, max_iterations, restarts, seed
        return self._own(joint.point_fit(self._problem, "mle", *options))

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
        from bayes_mgarch.api.model import joint

        options = cov, optimizer, max_iterations, restarts, seed
        return self._own(joint.point_fit(self._problem, "map", *options))

    def fit_two_step(
        self,
        *,
        composite: bool | None = None,
        shrink: bool | None = None,
        cores: int | None = None,
        client: Any = None,
    ) -> PointFit:
        """For CCC and DCC: each margin alone, then the correlations, with errors for both steps.

        Parameters
        ----------
        composite
            Fit step two by a sum of bivariate likelihoods, in place of the full one.
        shrink
            Shrink the eigenvalues of the target `corr`. Both are on by default past 200 series, or
            100 million observations × pairs; with a copula, past 25 series. With gaps, `composite`
            is on past 25 series.
        cores, client
            With either option, gaps or a copula, the margins are fitted in `cores` processes (by
            default all, once the job proves long enough), or on the cluster of a Dask `client`.

        Returns
        -------
        PointFit
            It is a `PanelFit` with gaps or a copula, and with either option past 30 series.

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
        from bayes_mgarch.api.model import two_step

        return self._own(two_step.point_fit(self._problem, composite, shrink, cores, client))

    def fix(self, params: Any) -> PointFit:
        """A fit at given values.

        Parameters
        ----------
        params
            Arrays by name, or another fit's `estimates` or `params`.

        Returns
        -------
        PointFit
            It has no standard errors. It is a `PanelFit` if the model has no joint likelihood.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.85})
        >>> round(float(fit.persistence), 6)
        0.95
        """
        from bayes_mgarch.api.model import joint, two_step
        from bayes_mgarch.core.panel.problem import Panel

        if isinstance(self._problem, Panel):
            return self._own(two_step.at_given_values(self._problem, params))
        return self._own(joint.at_given_values(self._problem, params))

    def sample(
        self,
        draws: int = 1000,
        *,
        chains: int = 4,
        seed: int | None = None,
        tune: int = 500,
        thin: int | None = None,
        target_accept: float | None = None,
        max_depth: int = 10,
        cores: int | None = None,
        progress: bool | None = None,
    ) -> Posterior:
        """The posterior by NUTS.

        Separate modes are sampled and weighted. It warns of each check on convergence that
        fails, and of a prior in conflict with the data.

        Parameters
        ----------
        draws, chains, tune
            The number of draws kept from each chain, of chains, and of warm-up steps in each.
        seed
            The same one gives the same draws on any number of `cores`.
        thin
            Keep every `thin`-th draw. By default, chains that fail the R-hat or ESS check are
            extended and thinned.
        target_accept
            The acceptance rate that the step size is tuned for. By default it suits the model, and
            rises if a step diverges.
        max_depth
            The greatest depth of a NUTS tree.
        cores
            The number of chains that run at once. By default all cores are used.
        progress
            Whether to show a progress bar. By default it is shown in a terminal or a notebook.

        Returns
        -------
        Posterior

        References
        ----------
        Hoffman and Gelman (2014), as nutpie has it.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> bm.Model(y).sample(seed=1).draws.shape
        (4000, 4)
        """
        from bayes_mgarch.api.model import joint
        from bayes_mgarch.inference.sampling.draws import Settings

        settings = Settings(draws, tune, chains, seed, target_accept, max_depth, thin)
        return self._own(joint.posterior(self._problem, settings, cores, progress))

    def sample_two_step(
        self,
        draws: int = 500,
        *,
        chains: int = 4,
        seed: int | None = None,
        tune: int = 200,
        thin: int | None = None,
        target_accept: float | None = None,
        max_depth: int = 10,
        shrink: bool | None = None,
        cores: int | None = None,
        client: Any = None,
    ) -> Posterior:
        """For CCC and DCC: each margin by NUTS, and the correlation step given their draws.

        It is a cut posterior, and not the joint one: no margin learns from another series. Step
        two has the composite likelihood, widened to its sandwich covariance.

        Parameters
        ----------
        draws, chains, seed, tune, thin, target_accept, max_depth
            For each margin, as for `sample`.
        shrink, cores, client
            As for `fit_two_step`. The same `seed` gives the same draws wherever they are made.

        Returns
        -------
        Posterior
            It is a `PanelPosterior` with gaps, a copula, or more than 30 series.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
        >>> bm.Model(y, volatility=bm.CCC()).sample_two_step(seed=1).draws.shape
        (2000, 9)
        """
        from bayes_mgarch.api.model import two_step
        from bayes_mgarch.inference.sampling.draws import Settings

        settings = Settings(draws, tune, chains, seed, target_accept, max_depth, thin)
        return self._own(two_step.posterior(self._problem, settings, shrink, cores, client))

    def sample_prior(
        self, draws: int = 500, *, seed: int | None = None, predictive: bool = True
    ) -> xr.DataTree:
        """Independent draws from the prior, each with a data set simulated under it.

        Parameters
        ----------
        draws : int
            The number of draws.
        seed : int, optional
            The same seed gives the same draws.
        predictive : bool
            Whether to simulate the data sets. They have the length, the regressors and the
            presample of the observed one.

        Returns
        -------
        xarray.DataTree
            ArviZ's groups `prior`, `prior_predictive` and `observed_data`. Add them to a
            posterior's with `post.idata.update(...)`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(200)
        >>> bm.Model(y).sample_prior(50, seed=1).prior_predictive["y"].shape
        (1, 50, 200, 1)
        """
        from bayes_mgarch.api.fits.inference_data import prior_tree

        return prior_tree(self._problem, draws, seed, predictive)

    def posterior_from(self, draws: Any) -> Posterior:
        """A `Posterior` from draws that another sampler made, under priors of any form.

        Parameters
        ----------
        draws : xarray.DataTree, xarray.Dataset or dict
            An array (chain, draw, ...) for each parameter that is not fixed, by name and in the
            data's units. Labelled axes are matched by label, and other names are passed over.
            Of a DataTree, `posterior` is read, and the divergences in `sample_stats`.

        Returns
        -------
        Posterior
            With a warning for each check on convergence that fails. What needs the priors, such
            as `prior_sensitivity`, is refused.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> model = bm.Model(bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(200))
        >>> draws = model.sample_prior(20, seed=1, predictive=False).prior
        >>> model.posterior_from(draws).draws.shape
        (20, 4)
        """
        from bayes_mgarch.api.model import joint

        return self._own(joint.from_draws(self._problem, draws))

    def to_pymc(self, *, whitened: bool = False) -> Any:
        """A `pm.Model` with the same posterior.

        Parameters
        ----------
        whitened : bool
            Sample one vector, `whitened`, that is close to standard normal under the posterior
            and settles all of the parameters. That takes fewer steps where they are correlated,
            but ignores initial values by their names. Otherwise `whitened` is a Deterministic.

        Returns
        -------
        pymc.Model
            A random variable for each parameter, with its prior, dims and transform; the data
            as `pm.Data`; and the observed `y`. For priors of any other form, see `log_likelihood`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(200)
        >>> bm.Model(y).to_pymc().free_RVs
        [mu, omega, alpha, beta]
        """
        from bayes_mgarch.api.model import joint
        from bayes_mgarch.inference import pymc_model

        return pymc_model.build(joint.with_proper_posterior(self._problem), whitened)

    def log_likelihood(self, params: Mapping[str, Any]) -> Any:
        """The log likelihood of each observation as a PyTensor vector, at tensors given by name.

        For use in a `pm.Potential` of your own model. It is -inf where a covariance is not positive
        definite; any other constraint is for your priors to impose.

        Parameters
        ----------
        params
            Tensors or numbers, by name.

        Returns
        -------
        TensorVariable

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> bm.Model(y).log_likelihood({"mu": 0, "omega": 0.1, "alpha": 0.1, "beta": 0.8}).ndim
        1
        """
        from bayes_mgarch.core.panel.options import joint
        from bayes_mgarch.inference import pymc_model

        return pymc_model.rows_at(joint(self._problem), dict(params))

    def _summary(self) -> Summary:
        from bayes_mgarch.core.likelihood.prior_options import ON_PRIORS

        spec, data = self._problem.spec, self._problem.data
        sample = f"{len(data)} observations of {listed(data.series, 12)}"
        facts = {"Data": sample, "Presample": spec.rule}
        return Summary(str(spec), self.priors, facts, [*spec.equations(), ON_PRIORS])
