"""A posterior: from NUTS, from the two-step sampler, or from a user's own sampler."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.analysis.diagnostics import sensitivity
from bayes_mgarch.analysis.forecasting import continuing
from bayes_mgarch.analysis.spillovers.presence import Presence
from bayes_mgarch.api.fits import inference_data
from bayes_mgarch.api.fits.fit import Fit
from bayes_mgarch.api.fits.point import step_two
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.panel.engine import PanelEngine
from bayes_mgarch.core.panel.problem import SHARED, Panel
from bayes_mgarch.core.simulation.intervals import band
from bayes_mgarch.inference.sampling import convergence
from bayes_mgarch.inference.sampling.draws import Draws
from bayes_mgarch.inference.sampling.evidence import Evidence, LogEvidence
from bayes_mgarch.inference.two_step import cut_posterior
from bayes_mgarch.inference.two_step.estimate import Result
from bayes_mgarch.support.checks import check_seed
from bayes_mgarch.support.errors import UndefinedError, warn
from bayes_mgarch.support.notes import Note, labelled, warnings_among
from bayes_mgarch.support.summary import Summary
from bayes_mgarch.support.wording import counted


def _described(draws: np.ndarray, prob: float) -> np.ndarray:
    """The mean, the standard deviation and the two ends of the interval (4, scalar)."""
    sd = draws.std(axis=0, ddof=1) if len(draws) > 1 else np.full(draws.shape[1], np.nan)
    return np.stack([draws.mean(axis=0), sd, *band(draws, prob)])


def two_step_draws(theta: np.ndarray, result: Result) -> Draws:
    """The record of a two-step posterior's run, with these draws (chain, draw, entry)."""
    assert result.table is not None and result.settings is not None
    failures = [] if result.converged else list[str](warnings_among(result.notes))
    notes = [note for note in result.notes if note not in failures]
    effective = result.table["ess_bulk"].reindex(SHARED).min()
    reported = {CutPosterior.MARK: np.full(theta.shape[:2], effective)}
    return Draws(theta, {}, result.settings, notes, failures, foreign=reported, two_step=True)


class Posterior(Fit):
    """Draws of the parameters. Made by `Model.sample` or `Model.posterior_from`.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
    >>> post = bm.Model(y).sample(seed=1)
    >>> post.converged, post.draws.shape, post.conditional_volatility.shape
    (True, (4000, 4), (500,))
    """

    @property
    def _draws(self) -> Draws:
        assert isinstance(self._result, Draws)
        return self._result

    def _given(self, problem: Problem, theta: np.ndarray, targets: np.ndarray) -> "Posterior":
        own = self._draws
        draws = Draws(theta, {}, own.settings, [], own.failures, foreign=own.reported)
        kind = CutPosterior if own.two_step else Posterior
        return kind(problem, replace(draws, two_step=own.two_step))

    def _carried_to(self, problem: Problem) -> Self:
        carried = super()._carried_to(problem)
        if carried._staleness:
            warn(carried._staleness)
        return carried

    @cached_property
    def _staleness(self) -> Note | None:
        return continuing.staleness(self._engine)

    @property
    def stale(self) -> bool:
        """Whether the appended observations would change the posterior by much."""
        return self._staleness is not None

    @property
    def draws(self) -> pd.DataFrame:
        """The estimated scalars, one row a draw. Past 44 series, `corr` is in `corr_draws`."""
        (labels, values), lead = self._engine.free_parameters(), self._engine.lead
        index = pd.MultiIndex.from_product(lead.values(), names=list(lead))
        return pd.DataFrame(values, index, labels)

    @property
    def _corr(self) -> np.ndarray:
        if "corr" not in self._engine.p:
            raise UndefinedError(f"{self._problem.spec.volatility} has no corr. See draws.")
        return self._engine.p["corr"]

    @property
    def corr_draws(self) -> xr.DataArray:
        """The draws of `corr` (sample, series, other).

        A two-step posterior has as many as four million values allow, and at least 20.
        """
        coords = dict.fromkeys(("series", "other"), pd.Index(self._problem.data.series))
        return xr.DataArray(self._corr.copy(), coords, ("sample", *coords), "corr")

    @cached_property
    def _checks(self) -> pd.DataFrame:
        known = self._draws.checks
        return convergence.diagnose(self._problem, self._draws.theta) if known is None else known

    @property
    def _failures(self) -> list[str]:
        return self._draws.failures + convergence.failures(self._checks, self._draws.reported)

    @property
    def converged(self) -> bool:
        """Whether R-hat ≤ 1.01, bulk and tail ESS ≥ 400, no draw diverged or reached the maximum
        tree depth, and every mode that was found has been given its weight."""
        return not self._failures

    @property
    def notes(self) -> list[str]:
        """What the fit warned of."""
        return [*self._draws.notes, *self._failures, *filter(None, [self._staleness])]

    @property
    def verdict(self) -> str:
        """One sentence on convergence."""
        checks, diverging = self._checks, self._draws.reported.get("diverging")
        if diverging is None:
            passed, count = "The chains agree", "divergences not known"
        else:
            passed, count = "The sampler converged", counted(int(diverging.sum()), "divergence")
        return (
            f"{passed if self.converged else 'THE SAMPLER DID NOT PASS ITS CHECKS'}: "
            f"largest R-hat {checks['r_hat'].max():.3f}, "
            f"least bulk ESS {checks['ess_bulk'].min():.0f}, {count}."
        )

    @cached_property
    def _evidence(self) -> Evidence | None:
        own = bool(self._draws.statistics)
        return Evidence(self._problem.without_appended_rows(), self._draws) if own else None

    @cached_property
    def _presence(self) -> Presence | None:
        return None if self._evidence is None else Presence(self._evidence)

    @cached_property
    def log_evidence(self) -> LogEvidence:
        """The log marginal likelihood of the estimation sample, by bridge sampling.

        It is a float, with its Monte Carlo standard error in `error`. Its difference between two
        models of the same data is the log Bayes factor. It depends on the priors' widths however
        long the sample is, and a flat prior has none. A posterior that was loaded from a file is
        sampled once more for it.

        References
        ----------
        Meng and Wong (1996), Statistica Sinica 6, 831-860.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"]).tail(500)
        >>> bm.Model(y).sample(seed=1).log_evidence.error < 0.1
        True
        """
        self._draws.check_ours("The evidence")
        assert self._evidence is not None
        if not self.converged:
            warn(Note("The sampler did not pass its checks, so the evidence may be far off."))
        return self._evidence.total()

    @property
    def priors(self) -> pd.DataFrame:
        """The table of `Model.priors`.

        In two steps `corr` has no prior, and the priors of `posterior_from`'s draws are not known.
        """
        table = super().priors
        if self._draws.two_step:
            return table.drop("corr", errors="ignore")
        return table if self._draws.statistics else table.assign(prior="not known", units="")

    def prior_sensitivity(self) -> Summary:
        """How far each marginal posterior moves as the prior, or the likelihood, is raised to a
        power near 1 (ArviZ's `psense`). Above 0.05 counts as sensitive.

        Returns
        -------
        Summary
            Both sensitivities of each parameter, and a flag.

        References
        ----------
        Kallioinen, Paananen, Bürkner and Vehtari (2024).

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> bm.Model(y).sample(500, seed=1).prior_sensitivity().table.columns.tolist()
        ['prior', 'likelihood', 'flag']
        """
        self._draws.check_ours("prior_sensitivity()")
        return sensitivity.summary(self._problem, self._draws.theta)

    def log_likelihood(self) -> xr.Dataset:
        """The log likelihood of each observation under each draw.

        Returns
        -------
        xarray.Dataset
            `y` (chain, draw, time), as ArviZ's group `log_likelihood`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> model = bm.Model(bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(200))
        >>> post = model.posterior_from(model.sample_prior(20, seed=1, predictive=False).prior)
        >>> post.log_likelihood()["y"].shape
        (1, 20, 200)
        """
        return inference_data.log_likelihood(self._engine)

    @cached_property
    def idata(self) -> xr.DataTree:
        """The DataTree that ArviZ takes.

        It lacks the log likelihood of each observation on the many-series engine, and where that
        would pass 200 MB. Add it with `post.idata["log_likelihood"] = post.log_likelihood()`. So
        that the tree can be written as NetCDF, `time` has zoned dates in UTC, and periods as their
        first moments.
        """
        return inference_data.posterior_tree(self._engine, self._draws)

    def sample_predictive(
        self, *, seed: int | None = None, conditional: bool = True
    ) -> xr.DataTree:
        """Replicate the data once for each draw, and add them to `idata`.

        Parameters
        ----------
        seed : int, optional
            The same seed gives the same replicates.
        conditional : bool
            Draw each return given the observed ones before it, as `az.loo_pit` needs. If False, a
            replicate is a path of its own, from the presample of the data.

        Returns
        -------
        xarray.DataTree
            `idata`, with `y` (chain, draw, time, series) in the group `posterior_predictive`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> model = bm.Model(bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(200))
        >>> post = model.posterior_from(model.sample_prior(20, seed=1, predictive=False).prior)
        >>> post.sample_predictive(seed=1).posterior_predictive["y"].shape
        (1, 20, 200, 1)
        """
        rng = np.random.default_rng(check_seed(seed))
        replicated = inference_data.replicated(self._engine, rng, conditional)
        self.idata["posterior_predictive"] = replicated
        return self.idata

    def _table(self, prob: float) -> pd.DataFrame:
        labels, values = self._engine.free_parameters()
        table = pd.DataFrame(_described(values, prob).T, labels, ["mean", "sd", "lower", "upper"])
        return table.join(self._checks)

    def summary(self, prob: float = 0.9) -> Summary:
        """Means, standard deviations and equal-tailed intervals, with the checks on convergence.

        Parameters
        ----------
        prob
            The probability of each interval.

        Returns
        -------
        Summary
            One row a parameter, in `table`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> bm.Model(y).sample(seed=1).summary().table.columns.tolist()[:4]
        ['mean', 'sd', 'lower', 'upper']
        """
        draws, table = self._draws, self._table(prob)
        title, notes = "Posterior", [self.verdict, *labelled(self.notes)]
        size = f"{draws.settings.chains} chains of {draws.settings.draws} draws"
        if draws.two_step:
            title, notes = "Two-step posterior", [cut_posterior.REMARK, *notes]
            sampler = f"NUTS for each margin, {size}"
        else:
            sampler = f"NUTS, {size}" if draws.statistics else f"your own, {size}"
        if draws.settings.seed is not None and (draws.two_step or draws.statistics):
            sampler += f", seed {draws.settings.seed}"
        facts = self._facts() | {"Sampler": sampler, "Interval": f"{prob * 100:g}%, equal-tailed"}
        return Summary(title, table, facts, notes, self._directions, self._problem.data.series)


class CutPosterior(Posterior):
    """A `Posterior` from `Model.sample_two_step`. What needs the joint posterior is refused.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
    >>> post = bm.Model(y, volatility=bm.CCC()).sample_two_step(seed=1)
    >>> isinstance(post, bm.Posterior)
    True
    """

    # The statistic that holds the effective number of draws of the correlation step.
    MARK = "step_two_ess"

    def _table(self, prob: float) -> pd.DataFrame:
        table = super()._table(prob)
        # These draws are resampled from fewer points, which no check on chains would show.
        checks = [self._draws.foreign[self.MARK].flat[0], np.nan, np.nan]
        table.loc[table.index.isin(SHARED), ["ess_bulk", "ess_tail", "r_hat"]] = checks
        return table


class PanelPosterior(CutPosterior):
    """A `Posterior` on the many-series engine: of many series, with gaps, or with a copula.

    Made by `Model.sample_two_step`. Its paths through time and forecasts use at most 200 draws.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
    >>> y.iloc[:200, 1] = float("nan")
    >>> model = bm.Model(y, volatility=bm.CCC(), missing="keep")
    >>> model.sample_two_step(seed=1).draws.shape
    (2000, 9)
    """

    _problem: Panel
    _result: Result
    _engine: PanelEngine

    @cached_property
    def _draws(self) -> Draws:
        return replace(two_step_draws(self._result.theta, self._result), checks=self._result.table)

    @property
    def _failures(self) -> list[str]:
        """Each margin was checked as it was sampled."""
        return self._draws.failures

    @property
    def _corr(self) -> np.ndarray:
        return self._result.targets

    def _facts(self) -> dict[str, str]:
        return super()._facts() | step_two(self._problem, self._result)

    def _given(self, problem: Problem, theta: np.ndarray, targets: np.ndarray) -> Posterior:
        if not isinstance(problem, Panel):
            return super()._given(problem, theta, targets)
        checks = self._checks.reindex(problem.labels[problem.free])
        result = replace(self._result, theta=theta, targets=targets, table=checks)
        return PanelPosterior(problem, result)

    def _table(self, prob: float) -> pd.DataFrame:
        """`corr` is described by its own draws, which are independent and may be fewer."""
        engine, entries = self._engine, self._corr[:, *np.triu_indices(self._problem.k, 1)]
        each = (_described(x, prob) for x in (engine.theta[:, self._problem.free], entries))
        columns = ["mean", "sd", "lower", "upper"]
        table = pd.DataFrame(engine.with_corr(*each).T, engine.labels, columns)
        table = table.join(self._checks)
        table.loc[~table.index.isin(self._checks.index), "ess_bulk"] = len(entries)
        return table
