"""The methods of `Model` that use its priors, or hand it to PyMC."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

    from bayes_mgarch.api.fits.panel_results import PanelPosterior
    from bayes_mgarch.api.fits.posterior import Posterior
    from bayes_mgarch.core.likelihood.problem import Problem


class BayesianMethods:
    """Draws from the posterior and from the prior, and the model as PyMC sees it."""

    _problem: Problem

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
            The draws kept of each chain, their number, and each one's steps of warm-up.
        seed
            The same one gives the same draws on any number of `cores`.
        thin
            One step in so many is kept. Left open, it rises as chains that are too short go on.
        target_accept
            Left open, it suits the model, and rises if a step diverges.
        max_depth
            Of NUTS's trees.
        cores
            By default all.
        progress
            By default on in a terminal or a notebook.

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
        from bayes_mgarch.api.fits import joint
        from bayes_mgarch.inference.sampling.draws import Settings

        settings = Settings(draws, tune, chains, seed, target_accept, max_depth, thin)
        return joint.posterior(self._problem, settings, cores, progress)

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
    ) -> Posterior | PanelPosterior:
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
        Posterior or PanelPosterior
            The second with gaps, a copula, or more than 30 series.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
        >>> bm.Model(y, volatility=bm.CCC()).sample_two_step(seed=1).draws.shape
        (2000, 9)
        """
        from bayes_mgarch.api.fits import two_step
        from bayes_mgarch.inference.sampling.draws import Settings

        settings = Settings(draws, tune, chains, seed, target_accept, max_depth, thin)
        return two_step.posterior(self._problem, settings, shrink, cores, client)

    def sample_prior(
        self, draws: int = 500, *, seed: int | None = None, predictive: bool = True
    ) -> xr.DataTree:
        """Independent draws from the prior, each with a data set simulated under it.

        Parameters
        ----------
        draws : int
            How many.
        seed : int, optional
            The same seed gives the same draws.
        predictive : bool
            Whether to simulate the data sets. They have the rows, the regressors and the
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
        from bayes_mgarch.api.fits import joint

        return joint.prior(self._problem, draws, seed, predictive)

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
        from bayes_mgarch.api.fits import joint

        return joint.from_draws(self._problem, draws)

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
        from bayes_mgarch.api.fits import joint
        from bayes_mgarch.inference import pymc_model

        return pymc_model.build(joint.with_proper_posterior(self._problem), whitened)

    def log_likelihood(self, params: Mapping[str, Any]) -> Any:
        """The log likelihood of each row as a PyTensor vector, at tensors given by name.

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
