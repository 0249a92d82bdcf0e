"""A posterior, as draws from NUTS."""

from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.diagnostics import sensitivity
from bayes_mgarch.api.fits.fit import Fit
from bayes_mgarch.api.fits.inference_data import InferenceDataMethods
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.ensemble import band
from bayes_mgarch.inference.sampling import convergence
from bayes_mgarch.inference.sampling.draws import Draws
from bayes_mgarch.inference.sampling.evidence import Evidence, LogEvidence
from bayes_mgarch.support.errors import warn
from bayes_mgarch.support.notes import Finding, Note
from bayes_mgarch.support.summary import Summary
from bayes_mgarch.support.wording import counted

# New rows reweight the draws. Below this effective share of them, the old posterior is stale.
_FRESH_SHARE = 0.25


class Posterior(Fit, InferenceDataMethods):
    """Draws of the parameters. Made by `Model.sample` or `Model.posterior_from`.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
    >>> post = bm.Model(y).sample(seed=1)
    >>> post.converged, post.draws.shape, post.conditional_volatility.shape
    (True, (4000, 4), (500,))
    """

    def __init__(self, problem: Problem, draws: Draws) -> None:
        super().__init__(problem, draws.theta)
        self._draws = draws

    @property
    def _result(self) -> Draws:
        return self._draws

    def _carried_to(self, problem: Problem) -> Self:
        carried = type(self)(problem, self._draws)
        if carried._staleness:
            warn(carried._staleness)
        return carried

    @cached_property
    def _staleness(self) -> str | None:
        data = self._problem.data
        if len(data) == data.estimation_rows:
            return None
        gains = self._ensemble.log_likelihood(data.estimation_rows - self._problem.skipped).sum(
            axis=1
        )
        weights = (
            np.exp(gains - gains.max()) if np.isfinite(gains.max()) else np.eye(1, len(gains))[0]
        )
        share = weights.mean() ** 2 / (weights**2).mean()
        if share >= _FRESH_SHARE:
            return None
        return Note(
            f"The posterior is stale: weighted by the {len(data) - data.estimation_rows} appended "
            f"rows, {share:.0%} of its draws would still count.",
            "Sample again on all rows.",
            finding=Finding.STALE,
        )

    @property
    def stale(self) -> bool:
        """Whether appended rows would change the posterior by much.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"]).tail(1000)
        >>> bm.Model(y[:-1]).sample(seed=1).append(y[-1:]).stale
        False
        """
        return self._staleness is not None

    @property
    def draws(self) -> pd.DataFrame:
        """The free scalars, one row a draw.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"]).tail(1000)
        >>> bm.Model(y).sample(seed=1).draws.columns.tolist()
        ['mu', 'omega', 'alpha', 'beta']
        """
        free = self._problem.free
        index = pd.MultiIndex.from_product(self._lead.values(), names=list(self._lead))
        return pd.DataFrame(self._ensemble.theta[:, free], index, self._problem.labels[free])

    @cached_property
    def _checks(self) -> pd.DataFrame:
        known = self._draws.checks
        return convergence.diagnose(self._problem, self._draws.theta) if known is None else known

    @property
    def _failures(self) -> list[str]:
        return self._draws.failures + convergence.failures(self._checks, self._draws.reported)

    @property
    def converged(self) -> bool:
        """R-hat ≤ 1.01, bulk and tail ESS ≥ 400, no divergence, no tree at maximum depth, and
        every mode that was found given its weight.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"]).tail(1000)
        >>> bm.Model(y).sample(seed=1).converged
        True
        """
        return not self._failures

    @property
    def notes(self) -> list[str]:
        """What the fit warned of.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"]).tail(1000)
        >>> bm.Model(y, dist=bm.StudentT()).sample(seed=1).notes
        []
        """
        return [*self._draws.notes, *self._failures, *filter(None, [self._staleness])]

    @property
    def verdict(self) -> str:
        """One sentence on convergence.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"]).tail(1000)
        >>> bm.Model(y).sample(seed=1).verdict.partition(":")[0]
        'The sampler converged'
        """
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
    def log_evidence(self) -> LogEvidence:
        """The log marginal likelihood of the estimation sample, by bridge sampling.

        Its difference between two models of the same rows is the log Bayes factor. It depends on
        the priors' widths however long the sample is, and a flat prior has none. A posterior that
        was loaded from a file is sampled once more for it.

        Returns
        -------
        LogEvidence
            A float, with its Monte Carlo standard error in `error`.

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
            warn("The sampler did not pass its checks, so the evidence may be far off.")
        return self._evidence.total()

    @property
    def priors(self) -> pd.DataFrame:
        """As `Model.priors`. Those of draws that were given to `posterior_from` are not known.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"]).tail(1000)
        >>> bm.Model(y).sample(seed=1).priors.columns.tolist()
        ['prior', 'units']
        """
        table = super().priors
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
        prior, likelihood = sensitivity.power_scaling(self._problem, self._draws.theta)
        moved, informed = prior >= sensitivity.THRESHOLD, likelihood >= sensitivity.THRESHOLD
        flags = np.select([moved & informed, moved], ["conflict", "weak data"], "")
        columns = {"prior": prior, "likelihood": likelihood, "flag": flags}
        note = (
            f"A flag marks a sensitivity to the prior of {sensitivity.THRESHOLD} or more. "
            "conflict: prior and data may pull apart; weak data: the prior does most of the work. "
            "Sample again with other priors= to see whether it matters."
        )
        table = pd.DataFrame(columns, self.draws.columns)
        return Summary(
            "Sensitivity to power scaling", table, self._facts(), [note], self._directions
        )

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
        draws, settings = self.draws, self._draws.settings
        lower, upper = band(draws.to_numpy(), prob)
        table = pd.DataFrame(
            {"mean": draws.mean(), "sd": draws.std(), "lower": lower, "upper": upper}
        )
        size = f"{settings.chains} chains of {settings.draws} draws"
        ours = f"NUTS, {size}, seed {settings.seed}"
        facts = self._facts() | {
            "Sampler": ours if self._draws.statistics else f"your own, {size}",
            "Interval": f"{prob * 100:g}%, equal-tailed",
        }
        notes = [self.verdict, *(f"Warning: {note}" for note in self.notes)]
        table, series = table.join(self._checks), self._problem.data.series
        return Summary("Posterior", table, facts, notes, self._directions, series)
