"""A model on its data, with a batch of parameter values."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_mgarch.likelihood.evaluation import State
from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.parts.base import Array, Values
from bayes_mgarch.parts.volatility.base import Covariance, Implied
from bayes_mgarch.simulation.dynamics import Dynamics
from bayes_mgarch.support import vech
from bayes_mgarch.support.checks import check_prob

type Quantity = Callable[[np.ndarray, Covariance], np.ndarray]
"""From residuals (..., series, time) and their covariances to an array (..., row, time)."""

# How many numbers one working array may hold.
CHUNK = 500_000


def correlations(covariance: Covariance) -> np.ndarray:
    """Packed R_t."""
    packed = covariance.packed()
    k = vech.order(packed.shape[-2])
    (rows, columns), sd = vech.indices(k), np.sqrt(packed[..., vech.diagonal(k), :])
    return np.where(
        (rows == columns)[:, None], 1.0, packed / (sd[..., rows, :] * sd[..., columns, :])
    )


def band(draws: np.ndarray, prob: float, axis: int = 0) -> np.ndarray:
    """The two ends of the equal-tailed interval."""
    check_prob(prob)
    return np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=axis)


@dataclass(frozen=True, eq=False)
class Ensemble:
    problem: Problem
    theta: np.ndarray  # (draw, entry)

    def __len__(self) -> int:
        return len(self.theta)

    def __getitem__(self, draws: slice | np.ndarray) -> "Ensemble":
        part = Ensemble(self.problem, self.theta[draws])
        if "state" in vars(self):
            vars(part)["state"] = self.state[draws]
        return part

    def thinned(self, most: int) -> "Ensemble":
        """At most so many draws, evenly spaced."""
        return self if len(self) <= most else self[np.linspace(0, len(self) - 1, most).astype(int)]

    @cached_property
    def p(self) -> Values:
        """Parameter arrays by name, each with a leading axis of draws."""
        return self.problem.layout.split(self.theta)

    def innovation(self, axes: int = 0) -> Values:
        """The innovation's parameters, with so many axes of length one after the draws."""
        spec = self.problem.spec
        names = [parameter.name for parameter in spec.dist.parameters(spec.sizes)]
        return {name: self.p[name].reshape(-1, *[1] * axes) for name in names}

    @cached_property
    def typical_innovation(self) -> Values:
        """The medians of the innovation's parameters."""
        return {name: np.median(x) for name, x in self.innovation().items()}

    @cached_property
    def downside(self) -> Array:
        """E min(z, 0)² of each draw."""
        return self.problem.spec.dist.downside(self.innovation())

    @cached_property
    def state(self) -> State:
        return self.problem.likelihood.state(self.theta)

    @cached_property
    def usual_regressors(self) -> tuple[np.ndarray, np.ndarray]:
        """The regressors of the mean and of the variance, averaged over the estimation sample."""
        data = self.problem.data
        exog, variance_exog = (
            x[:, : data.estimation_rows] for x in (data.exog, data.variance_exog)
        )
        return exog.mean(axis=1), variance_exog.mean(axis=1)

    @cached_property
    def implied(self) -> Implied:
        """By the volatility's formulas, with its regressors at their averages."""
        spec = self.problem.spec
        exog = self.usual_regressors[1][:, None] if spec.sizes.variance_regressors else None
        return spec.volatility.implied(self.p, spec.dist, exog)

    def dynamics(self, at_end: bool = True) -> Dynamics:
        return Dynamics(self.problem, self.p, self.state, at_end)

    def noise(self, rng: np.random.Generator, paths: int) -> np.ndarray:
        """Standardised innovations (draw, series, path)."""
        return self.problem.spec.dist.draw(
            self.innovation(2), rng, (len(self), self.problem.k, paths)
        )

    def log_likelihood(self, first_row: int = 0) -> np.ndarray:
        """(draw, modelled row), from this modelled row on."""
        rows = np.empty((len(self), self.problem.nobs - first_row))
        for out, theta in zip(rows, self.theta, strict=True):
            out[:] = self.problem.likelihood.rows(theta)[first_row:]
        return rows

    def mean_of(self, quantity: Quantity) -> np.ndarray:
        """The mean over draws (row, modelled row), taking one draw at a time."""
        each = (quantity(*self.problem.likelihood.filtered(theta)) for theta in self.theta)
        return np.asarray(sum(each)) / len(self)

    def through_time(self) -> Iterator[tuple[np.ndarray, Covariance]]:
        """Residuals and covariances (draw, row, time) of all draws, a stretch of rows at a time."""
        if len(self) == 1:
            resid, covariance = self.problem.likelihood.filtered(self.theta[0])
            h, core = (x if x is None else x[None] for x in (covariance.variances, covariance.core))
            yield resid[None], Covariance(h, core)
            return
        dynamics, inputs = self.dynamics(at_end=False), self.problem.inputs
        for y, exog, variance_exog in zip(
            inputs.y.T, inputs.exog.T, inputs.variance_exog.T, strict=True
        ):
            mean, covariance = dynamics.predict(exog, variance_exog)
            yield y[:, None] - mean, covariance
            dynamics.advance(y[:, None] - mean)

    def bands(self, quantity: Quantity, prob: float) -> np.ndarray:
        """The mean and the interval's two ends (3, row, modelled row)."""
        stretches = []
        for resid, covariance in self.through_time():
            # Sorting is quickest along a contiguous axis.
            values = np.sort(np.ascontiguousarray(np.moveaxis(quantity(resid, covariance), 0, -1)))
            stretches.append(np.stack([values.mean(axis=-1), *band(values, prob, axis=-1)]))
        return np.concatenate(stretches, axis=-1)
