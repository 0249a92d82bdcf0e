"""What the sandwich covariance misses when a few observations decide a regressor's slope.

An observation with leverage h draws the fit toward itself, so its score understates its noise. A
dummy for one day has h = 1 and a score of zero. The HC3 estimator (MacKinnon and White 1985)
divides the squared score by (1 - h)², which is undefined at h = 1 and too noisy for a normal test
near it. We give HC3's term the weight (1 - h)², which leaves the plain sandwich, and give the rest
of the weight, 1 - (1 - h)², to the observation's variance under the model. The two estimators
agree to first order in h, and a dummy for one day gets the volatility of that day as its error.

With k series the power 2 becomes k + 1. A joint test over all series estimates a k × k covariance
from the same few observations, and would otherwise reject too often: half of the time, for ten
series and ten days. The price is that a single slope's error may be up to √2 times too large.

Leverage is that of weighted least squares, in one equation at a time: a series' mean, or one
variance or covariance. The equation's intercept and slopes are the regressors.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtri, digamma, polygamma

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.support import vech
from bayes_mgarch.support.notes import Note
from bayes_mgarch.support.wording import listed

# If no variance of an equation would grow by this share, and so no error by 1%, the equation keeps
# the textbook's sandwich, which other packages and the published benchmarks give.
_LEAST_CHANGE = 0.02
# An observation with less leverage than this is too common to need the allowance for skew.
_LEAST_LEVERAGE = 0.01
# The step of the numerical derivatives, in each entry's own unit.
_STEP = 1e-6
# A note names the entries that take more than this share of their variance from the model. Among
# dummies in the mean, those are the ones for up to three observations.
_MOSTLY_FROM_MODEL = 0.5
# The root mean square of ln χ²(1), which is the error of a log variance that is estimated from one
# observation, over the √2 that the information gives. It is 1.81.
_LOG_OF_ONE_SQUARE = float(np.sqrt((polygamma(1, 0.5) + (digamma(0.5) + np.log(2)) ** 2) / 2))


class Correction(NamedTuple):
    """The term to add to a sandwich. Its arrays have a row for each of `entries`, if any."""

    # Positions in theta.
    entries: np.ndarray
    # The effect (entry, observation) on the estimate of the noise that the scores miss.
    effects: np.ndarray
    # The standardised residuals (entry, observation) of each entry's equation, over √nobs.
    noise: np.ndarray
    # Whether the entry's error comes mostly from this term.
    from_model: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[Self], nobs: int) -> Self:
        """The corrections of several equations or margins, on the same observations, as one."""
        empty = np.empty(0, int), np.empty((0, nobs)), np.empty((0, nobs)), np.empty(0, bool)
        return cls(*map(np.concatenate, zip(empty, *parts, strict=True)))

    def placed(self, entries: np.ndarray, columns: np.ndarray | slice, nobs: int) -> Self:
        """A margin's correction as part of a whole model with `nobs` observations, in which the
        margin's theta is at `entries` and its observations are at `columns`."""
        effects, noise = np.zeros((2, len(self.entries), nobs))
        effects[:, columns], noise[:, columns] = self.effects, self.noise
        return self._replace(entries=entries[self.entries], effects=effects, noise=noise)

    def add_to(self, free: np.ndarray, variances: np.ndarray, matrix: np.ndarray | None) -> None:
        """Add the term in place to the variances of the `free` entries (a mask of theta), and to
        their covariance matrix. Equations covary as their residuals do."""
        at = np.cumsum(free)[self.entries] - 1
        variances[at] += np.vecdot(self.effects, self.effects) * np.vecdot(self.noise, self.noise)
        if matrix is not None:
            matrix[np.ix_(at, at)] += (self.effects @ self.effects.T) * (self.noise @ self.noise.T)

    def notes(self, labels: np.ndarray) -> list[Note]:
        """A note if some errors come mostly from the model. `labels` are those of theta."""
        if not self.from_model.any():
            return []
        named = listed(labels[self.entries[self.from_model]])
        note = Note(
            f"One or a few observations decide {named}, which is too few for a sandwich estimate. "
            "The standard error comes mostly from the model's variance on those dates, so it is "
            "valid only if that variance is right. With heavy tails, the smallest p-values are too "
            "small.",
            'For an interval that allows for heavy tails, use conf_int(method="bootstrap").',
            command_line='In Python, conf_int(method="bootstrap") allows for heavy tails.',
            parameter=named,
        )
        return [note]


def _variance_slopes(problem: Problem) -> list[str]:
    return [name for name, dims in problem.layout.dims.items() if "variance_regressor" in dims]


def _equations(problem: Problem) -> Iterator[tuple[np.ndarray, tuple[int, ...]]]:
    """The free entries of each equation that has regressors, and the series that it explains: one
    for a mean, and two for a variance or covariance."""
    layout, k = problem.layout, problem.k
    # Every entry is numbered by its equation: the k means, and then the pairs of vech.
    of_variance = _variance_slopes(problem)
    names = {"mu", "slope"} if "slope" in layout.index else set()
    names |= {"omega", *of_variance} if of_variance else set()
    equation = np.full(layout.size, -1)
    for name in names & layout.index.keys():
        at = dict(zip(layout.dims[name], np.indices(layout.index[name].shape), strict=True))
        series = at.get("series", 0)
        pair = at.get("pair", vech.positions(k)[series, at.get("other", series)])
        equation[layout.index[name]] = series if name in ("mu", "slope") else k + pair
    explained = [*((i,) for i in range(k)), *zip(*vech.indices(k), strict=True)] if names else []
    for number in np.unique(equation[problem.free & (equation >= 0)]):
        yield np.flatnonzero(problem.free & (equation == number)), explained[number]


def _moments(
    problem: Problem, theta: np.ndarray, series: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One equation's dependent variable, its expected value, and its standard deviation under
    normality, for each observation."""
    e, H = problem.likelihood.filtered(theta)
    h, i, j = np.broadcast_to(H.diagonal(), e.shape), series[0], series[-1]
    with np.errstate(invalid="ignore"):  # A negative variance gives NaN, which callers pass over.
        if len(series) == 1:
            return problem.inputs.y[i], problem.inputs.y[i] - e[i], np.sqrt(h[i])
        expected = h[i] if i == j else H.packed()[vech.positions(problem.k)[i, j]]
        return e[i] * e[j], expected, np.sqrt(h[i] * h[j] + expected**2)


def _allowance_for_skew(
    problem: Problem, theta: np.ndarray, series: tuple[int, ...], leverage: np.ndarray
) -> np.ndarray | float:
    """The factor on the model's standard deviation of each observation, in a variance equation.

    A variance that rests on m = 1 / leverage observations is distributed as χ²(m) / m, and is
    often far too low. Its logarithm then has a long tail, and its level a far too small error. So
    a level is raised to the upper end of its 95% interval, but not above the variance that the
    model gives without the regressors.
    """
    layout, without = problem.layout, theta.copy()
    omegas = (x for x in layout.parameters if x.log_memory)
    if any(series[0] in layout.series_of(omega) for omega in omegas):
        return _LOG_OF_ONE_SQUARE
    for name in _variance_slopes(problem):
        without[layout.index[name]] = 0.0
    ratio = _moments(problem, without, series)[2] / _moments(problem, theta, series)[2]
    m = 1 / np.maximum(leverage, _LEAST_LEVERAGE)
    low = (ratio > 1) & (leverage >= _LEAST_LEVERAGE)
    factors = np.ones(len(m))
    factors[low] = np.minimum(ratio[low], m[low] / chdtri(m[low], 0.975))
    return factors


def correction(
    problem: Problem, theta: np.ndarray, k: int, prior_precision: np.ndarray | None = None
) -> Correction:
    """The correction to the sandwich at the estimate `theta`.

    `k` is the number of series in the whole model, of which the problem may be one margin.
    For a posterior mode, `prior_precision` (entry, entry) is the prior's curvature in theta.
    """
    parts = []
    for entries, series in _equations(problem):
        observed, expected, sd = _moments(problem, theta, series)
        # The regressors are the derivatives of the expected value, through the recursions.
        steps = _STEP * problem.units.scale[entries, None]
        moved = theta + steps * (problem.layout.twin == entries[:, None])
        x = ([_moments(problem, at, series)[1] for at in moved] - expected) / steps / sd
        information = x @ x.T
        if prior_precision is not None:
            information = information + prior_precision[np.ix_(entries, entries)]
        if not np.isfinite(information).all():
            continue
        # Scaled to a unit diagonal, so that the units of the regressors do not decide the rank.
        size = np.sqrt(np.where(information.diagonal() > 0, information.diagonal(), 1.0))
        scale = np.outer(size, size)
        response = np.linalg.pinv(information / scale, hermitian=True) / scale @ x
        leverage = np.clip((x * response).sum(axis=0), 0, 1)
        skew = _allowance_for_skew(problem, theta, series, leverage) if len(series) == 2 else 1.0
        weight, weight_if_alone = (skew**2 * (1 - (1 - leverage) ** n) for n in (k + 1, 2))
        if not (response**2 @ (weight_if_alone - _LEAST_CHANGE) > 0).any():
            continue
        from_model = response**2 @ (weight_if_alone - _MOSTLY_FROM_MODEL) > 0
        noise = np.tile((observed - expected) / sd / np.sqrt(len(sd)), (len(entries), 1))
        parts.append(Correction(entries, response * np.sqrt(weight), noise, from_model))
    return Correction.joined(parts, problem.nobs)
