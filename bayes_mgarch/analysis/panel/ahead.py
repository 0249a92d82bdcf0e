"""The rows after a panel's last: their moments, paths and risk, with no k × k matrix for a path."""

from dataclasses import dataclass
from functools import cached_property
from operator import methodcaller

import numpy as np

from bayes_mgarch.analysis.risk.measures import OneStep
from bayes_mgarch.analysis.risk.sample import Sample
from bayes_mgarch.core.panel import full
from bayes_mgarch.core.panel.filtering import Filtered, MarginDynamics
from bayes_mgarch.core.panel.latent import latent, quantile_grid
from bayes_mgarch.core.panel.problem import Panel, Shared
from bayes_mgarch.core.simulation.paths import Future
from bayes_mgarch.parts.volatility.base import Expectation
from bayes_mgarch.support.algebra import unit_diagonal
from bayes_mgarch.support.errors import UndefinedError


def covariance_of(Q: np.ndarray, h: np.ndarray) -> np.ndarray:
    """D R D."""
    sd = np.sqrt(h)
    return unit_diagonal(Q) * sd[..., :, None] * sd[..., None, :]


@dataclass
class Origin:
    """All that is known before a row, under each draw."""

    filtered: Filtered
    shared: list[Shared]
    targets: np.ndarray
    steps: MarginDynamics
    Q: list[np.ndarray]

    @classmethod
    def at_end(cls, filtered: Filtered, shared: list[Shared], targets: np.ndarray) -> "Origin":
        Q = [
            full.last_q(latent(filtered.panel, filtered.scores(draw), p.nu), targets[draw], p)
            for draw, p in enumerate(shared)
        ]
        return cls(filtered, shared, targets, filtered.steps.copy(), Q)

    def observe(self, y: np.ndarray, exog: np.ndarray, variance_exog: np.ndarray) -> None:
        """Move past this row."""
        mean, h = self.steps.predict(exog, variance_exog)
        e = y[:, None, None] - mean
        self.steps.observe(e, h)
        for draw, p in enumerate(self.shared):
            scores = self.filtered.as_scores((e / np.sqrt(h))[:, draw].T, draw)
            x = latent(self.filtered.panel, scores, p.nu)[0]
            self.Q[draw] = full.next_q(self.Q[draw], x, self.targets[draw], p)

    @cached_property
    def _grids(self) -> list[tuple[np.ndarray, list[np.ndarray]]]:
        panel, innovation = self.filtered.panel, self.filtered.innovation
        return [
            (
                quantile_grid(panel.joint, p.innovation),
                [quantile_grid(*innovation(i, draw)) for i in range(panel.k)],
            )
            for draw, p in enumerate(self.shared)
        ]

    def standardised(self, x: np.ndarray, draw: int) -> np.ndarray:
        """z from x (series, path)."""
        if self.filtered.panel.copula is None:
            return x
        of_x, of_z = self._grids[draw]
        return np.array([np.interp(own, of_x, grid) for own, grid in zip(x, of_z, strict=True)])


def simulate_latent(
    Q: np.ndarray, target: np.ndarray, p: Shared, shape: tuple[int, int], rng: np.random.Generator
) -> np.ndarray:
    """x (step, series, path), for a shape of (steps, paths).

    A path's Q is a matrix that all paths share, plus a weighted sum of its own past x x′. So a draw
    from it is a draw from the shared matrix, plus each past x times a normal number.
    """
    (steps, paths), common = shape, Q
    x, longest = np.empty((steps, len(Q), paths)), full.memory(p.dcc_b, steps) * (p.dcc_a > 0)
    for step in range(steps):
        past = x[max(step - longest, 0) : step]
        weights = p.dcc_a * p.dcc_b ** np.arange(len(past))[::-1]
        numbers = np.sqrt(weights)[:, None] * rng.standard_normal((len(past), paths))
        draws = np.linalg.cholesky(common) @ rng.standard_normal(x.shape[1:])
        draws += np.einsum("sip,sp->ip", past, numbers)
        variances = common.diagonal()[:, None] + np.einsum("s,sip,sip->ip", weights, past, past)
        mixing = 1.0 if np.isinf(p.nu) else (p.nu - 2) / rng.chisquare(p.nu, paths)
        x[step] = draws * np.sqrt(mixing / variances)
        common = (1 - p.persistence) * target + p.dcc_b * common
    return x


@dataclass(eq=False)
class Ahead:
    origin: Origin
    future: Future
    paths_each: int
    seed: int | None

    @property
    def panel(self) -> Panel:
        return self.origin.filtered.panel

    @property
    def is_simulated(self) -> bool:
        """Whether some step's risk is."""
        return len(self.future) > 1 or self.panel.copula is not None

    @cached_property
    def moments(self) -> np.ndarray:
        """Means and variances (2, draw, step, series), as if each step were a gap."""
        steps, found = self.origin.steps.copy(), []
        for regressors in self.future:
            found.append(steps.predict(*regressors))
            steps.observe(np.full_like(found[-1][0], np.nan), found[-1][1])
        return np.array(found)[..., 0].transpose(1, 3, 0, 2)

    def _check_linear(self, what: str) -> None:
        is_linear = self.panel.spec.volatility.expectation <= Expectation.LINEAR_VARIANCES
        if len(self.future) > 1 and not is_linear:
            raise UndefinedError(
                f"Beyond one step, this fit has {what} for GARCH and GJR margins alone. Use "
                "forecast(1), or the simulated paths and their value_at_risk."
            )

    @property
    def means(self) -> np.ndarray:
        """(draw, step, series)."""
        if self.panel.spec.mean.in_mean:
            self._check_linear("a mean with a premium")
        return self.moments[0]

    @property
    def variances(self) -> np.ndarray:
        self._check_linear("variances")
        return self.moments[1]

    def covariances(self, draw: int) -> np.ndarray:
        """(step, k, k). Past the first, E Q stands in for Q (Engle and Sheppard 2001)."""
        origin, h = self.origin, self.variances[draw]
        left = origin.shared[draw].persistence ** np.arange(len(h))[:, None, None]
        return covariance_of(left * origin.Q[draw] + (1 - left) * origin.targets[draw], h)

    @cached_property
    def covariance(self) -> np.ndarray:
        """The mean over draws."""
        draws = range(len(self.origin.Q))
        return np.asarray(sum(map(self.covariances, draws))) / len(draws)

    def cumulative_covariance(self) -> np.ndarray:
        """Of the sum of the returns up to each step."""
        mean = self.panel.spec.mean
        if len(self.future) > 1 and (mean.in_mean or {"ar", "ma"} & set(self.panel.layout.index)):
            raise UndefinedError(
                f"Under {mean}, this fit has no covariance of sums beyond one step. Use the paths."
            )
        sums = self.means.cumsum(axis=1)
        apart = (sums - sums.mean(axis=0)).transpose(1, 0, 2)
        return self.covariance.cumsum(axis=0) + apart.mT @ apart / len(sums)

    @cached_property
    def sample(self) -> Sample:
        origin, rng = self.origin, np.random.default_rng(self.seed)
        steps, shape = origin.steps.copy(), (len(self.future), self.paths_each)
        y = np.empty((shape[0], *steps.shape, shape[1]))
        for draw, p in enumerate(origin.shared):
            x = simulate_latent(origin.Q[draw], origin.targets[draw], p, shape, rng)
            y[:, :, draw] = [origin.standardised(row, draw) for row in x]
        for row, regressors in zip(y, self.future, strict=True):
            with np.errstate(all="ignore"):  # a path that overflows is found below
                mean, h = steps.predict(*regressors)
                e = np.sqrt(h) * row
                steps.advance(e)
            row[:] = mean + e
        if not np.isfinite(y).all():
            raise UndefinedError("Some future variances overflow. Use a shorter horizon.")
        return Sample(y.transpose(2, 3, 0, 1))

    def first_step(self, weights: np.ndarray) -> OneStep:
        """Of portfolios (portfolio, series), where there is no copula."""
        origin, (means, h) = self.origin, self.moments[:, :, 0]
        each = (covariance_of(Q, own) for Q, own in zip(origin.Q, h, strict=True))
        sd = np.sqrt([np.vecdot(weights @ H, weights) for H in each])
        nu = np.array([[p.nu] for p in origin.shared])
        return OneStep(self.panel.joint, {"nu": nu}, means @ weights.T, sd)

    def has_shortfall(self) -> bool:
        """Beyond one step, an exponential variance has no mean under heavy tails."""
        panel = self.panel
        dists = panel.copula.each(panel.k) if panel.copula else [panel.spec.dist] * panel.k
        return len(self.future) == 1 or all(
            dist.has_light_tails or x.problem.spec.volatility.expectation != Expectation.EXPONENTIAL
            for x, dist in zip(panel.margins, dists, strict=True)
        )

    def risk(self, name: str, weights: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The measure of that name (portfolio, step), and its Monte Carlo error."""
        figures, errors = np.zeros((2, len(weights), len(self.future)))
        if self.is_simulated:
            for i, w in enumerate(weights):
                measure = methodcaller(name, w, level)
                figures[i], errors[i] = measure(self.pooled)[0], self.pooled.error(measure)
        if self.panel.copula is None:
            exact = self.first_step(weights).predictive(level)
            figures[:, 0], errors[:, 0] = exact[name == "expected_shortfall"], 0.0
        return figures, errors

    @cached_property
    def pooled(self) -> Sample:
        return self.sample.pooled()

    def probability(self, weights: np.ndarray, y: np.ndarray) -> np.ndarray:
        """That each portfolio's return over all steps is below that from these sums."""
        if not self.is_simulated:
            return self.first_step(weights).probability(weights @ y)
        return np.array([self.pooled.probability(w, w @ y)[0, -1] for w in weights])
