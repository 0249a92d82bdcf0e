"""A cut posterior (Plummer 2015): each margin from its own series, then step two given them.

Step two's draws are by importance sampling, from the prior times the composite likelihood raised to
a power that gives it the right size (Pauli, Racugno and Ventura 2011). They are then stretched to
the sandwich's covariance (Shaby 2014), and moved with the margins' draws, to first order.
"""

import secrets
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pytensor.compile.mode import Mode
from pytensor.tensor import as_tensor
from scipy import linalg, optimize, special, stats

from bayes_mgarch.core.panel.options import check_priors
from bayes_mgarch.core.panel.problem import Panel
from bayes_mgarch.core.parameters.families import FAMILIES, is_built_in
from bayes_mgarch.inference.sampling.draws import Settings
from bayes_mgarch.inference.two_step.estimate import BothSteps, Result, both_steps
from bayes_mgarch.inference.two_step.first_step import sample_margin
from bayes_mgarch.inference.two_step.second_step import SecondStep
from bayes_mgarch.inference.two_step.target import estimate_target, row_gains
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.notes import Note, Severity
from bayes_mgarch.support.threads import single_threaded
from bayes_mgarch.support.wording import listed
from bayes_mgarch.support.workers import spread

REMARK = Note(
    "This is a cut posterior, not the joint one: each margin is sampled from its own series alone, "
    "and the correlation step follows their draws. The spread of that step comes from a sandwich "
    "covariance, and the draws of corr come from a weighted bootstrap.",
    severity=Severity.REMARK,
)

_POINTS, _ROUNDS, _ENOUGH, _TOO_FEW = 256, 6, 100, 40
_PROPOSAL = stats.t(4)
# The width of the kernel that smooths resampled points, in standard deviations.
_SMOOTHING = 0.25
# Draws of the target hold at most so many values, or are so many.
_TARGET_VALUES, _LEAST_TARGETS = 4_000_000, 20


def _log_prior(second: SecondStep, u: np.ndarray) -> np.ndarray:
    """Of step two's parameters, at points (point, coordinate)."""
    values, total = np.array([second.values(point) for point in u]).T, np.zeros(len(u))
    declared = {x.name: second.panel.default(x) for x in second.panel.layout.parameters}
    for name, x in zip(second.names, values, strict=True):
        prior = second.panel.priors.get(name, declared[name])
        if prior.is_flat and name != "nu":
            continue
        prior = declared[name] if prior.is_flat else prior
        if is_built_in(prior.family, prior.arguments):
            density = FAMILIES[prior.family].log_density(as_tensor(x), **prior.arguments)
        else:
            from pymc import logp

            density = logp(prior.distribution(), x)
        with np.errstate(all="ignore"):  # outside a prior's support
            total += density.eval(mode=Mode("py", "fast_compile"))
    return np.where(np.isnan(total), -np.inf, total)


def _weighted_points(
    second: SecondStep, power: float, mean: np.ndarray, covariance: np.ndarray, rng: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Points and their weights, from a proposal that adapts until they are even enough."""
    sobol = stats.qmc.Sobol(len(mean), rng=rng)
    for _ in range(_ROUNDS):
        noise = _PROPOSAL.ppf(sobol.random(_POINTS).clip(1e-6, 1 - 1e-6))
        u = (mean + noise @ np.linalg.cholesky(covariance).T).clip(-20, 20)
        volumes = np.linalg.slogdet([second.jacobian(point) for point in u])[1]
        log_likelihood = second.scale * np.array([second.value(point) for point in u])
        log_weights = power * log_likelihood + _log_prior(second, u) + volumes
        if not np.isfinite(log_weights.max()):
            raise ValueError(
                f"The priors of {listed(second.names)} rule out the values that the data favour. "
                "Widen them, or hold those parameters with fixed=."
            )
        weights = special.softmax(log_weights - _PROPOSAL.logpdf(noise).sum(axis=1))
        if (effective := 1 / (weights @ weights)) >= _ENOUGH:
            break
        mean = weights @ u
        spread_of_points = (u - mean).T * weights @ (u - mean)
        covariance = spread_of_points + covariance / (1 + effective)
    return u, weights


def _pull_of_target(second: SecondStep, u: np.ndarray) -> np.ndarray:
    """The gradient that integrating the target out adds to plugging it in (Cox and Reid 1987).

    A sample mean absorbs some of the persistence. Each pair's integral makes up for that, as it is
    in proportion to the target's error, and so to the gain.
    """
    if second.panel.target is not None:
        return np.zeros(len(u))
    rows = len(second.scores)
    pairs = second.likelihood.counts.sum() / (2 * rows)
    return pairs * optimize.approx_fprime(
        u, lambda at: np.log(row_gains(second.shared(at), rows).mean()), 1e-6
    )


def _step_two(steps: BothSteps, shifts: np.ndarray, rng: Any) -> tuple[np.ndarray, float, bool]:
    """Draws (draw, parameter), their effective number, and whether the sandwich could be used.

    `shifts` (draw, moving coordinate) are what the margins' draws do to the maximum.
    """
    second, top, sandwich = steps.second, steps.top, steps.influence @ steps.influence.T
    is_regular = bool(top.moving.all() and top.converged and (sandwich.diagonal() < 1).all())
    # Where there is no sandwich, each value counts once, however many pairs it is in.
    power, mean, covariance = 1 / second.scale, top.u.clip(-4, 4), 4 * np.eye(len(top.u))
    if is_regular:
        power = len(top.u) / np.trace(sandwich @ top.curvature)
        mean, covariance = top.u, np.linalg.inv(power * top.curvature)
    points, weights = _weighted_points(second, power, mean, covariance, rng)

    resampled, centre = rng.choice(points, len(shifts), p=weights), weights @ points
    noise = rng.permutation(resampled - centre) * rng.standard_normal((len(shifts), 1))
    deviations = np.sqrt(1 - _SMOOTHING**2) * (resampled - centre) + _SMOOTHING * noise
    if is_regular:
        # The sandwich has the margins' error in it, and the shifts are to bring their part of it.
        of_shifts = shifts.T @ shifts / len(shifts)
        shares, axes = linalg.eigh(sandwich - of_shifts, sandwich)
        back = sandwich @ axes
        rest = back * np.maximum(shares, 0.25) @ back.T
        stretch = linalg.sqrtm(rest) @ linalg.sqrtm(power * top.curvature)
        deviations = deviations @ stretch.T + shifts
        # The prior and the skew pull the mean off the maximum in proportion to the covariance.
        centre = top.u + sandwich @ (power * top.curvature) @ (centre - top.u)
        centre += np.linalg.solve(top.curvature, _pull_of_target(second, top.u))
    u = (centre + deviations).clip(-20, 20)
    u = np.where(np.isfinite(_log_prior(second, u))[:, None], u, resampled)
    return np.array([second.values(point) for point in u]), 1 / (weights @ weights), is_regular


def _targets(steps: BothSteps, draws: int, rng: Any) -> np.ndarray:
    """The estimator under random weights on the rows, whose variance is the square of its gain."""
    second, shared = steps.second, steps.for_target
    x, target, _ = second.inputs(shared.nu)
    if second.panel.target is not None:
        return target[None]
    count = min(max(_TARGET_VALUES // target.size, _LEAST_TARGETS), draws)
    # Where Q has no long-run level the gains have no bound, and a few rows would get all weight.
    variances = np.minimum(row_gains(shared, len(x)) ** 2, len(x) / (2 * len(target)))
    weights = (rng.gamma(1 / variances, variances) for _ in range(count))
    return np.array([estimate_target(x, second.shrink, np.maximum(w, 1e-6)) for w in weights])


@single_threaded
def sample(
    panel: Panel, settings: Settings, shrink: bool, cores: int | None, client: Any
) -> Result:
    check_priors(panel)
    count = settings.draws * settings.chains
    settings.check_room(panel.layout.size)
    # A margin of the multivariate t is a t, so each is sampled with a nu of its own.
    margins = [panel.margin(i, panel.spec.dist) for i in range(panel.k) if not panel.copula]
    margins = margins or panel.margins
    if not all(margin.problem.free.any() for margin in margins):
        raise UndefinedError("sample_two_step needs a free parameter in every margin.")
    if settings.seed is None:
        settings = replace(settings, seed=secrets.randbits(32))
    rng = np.random.default_rng(settings.seed)
    tasks = {
        i: (margin, replace(settings, seed=int(rng.integers(2**32))))
        for i, margin in enumerate(margins)
    }
    done = dict(spread(sample_margin, bool(panel.copula), tasks, cores, client))
    first = [done[i] for i in range(panel.k)]
    steps = both_steps(panel, margins, first, composite=True, shrink=shrink)

    theta, shifts = np.tile(steps.theta, (count, 1)), np.zeros((count, steps.top.moving.sum()))
    checks, failures, notes = [], {}, list(steps.notes)
    for margin, found, response in zip(margins, first, steps.responses, strict=True):
        assert found.draws is not None and found.draws.checks is not None
        draws, free, kept = (
            found.draws.theta.reshape(count, -1),
            margin.problem.free,
            margin.entries >= 0,
        )
        theta[:, margin.entries[kept]] = draws[:, kept]
        shifts += found.deviations @ response.T
        checks.append(
            found.draws.checks[kept[free]].set_axis(panel.labels[margin.entries[free & kept]])
        )
        if found.draws.failures:
            failures[margin.problem.data.series[0]] = found.draws.failures[0]
    if failures:
        notes.append(
            f"The sampler did not pass its checks for {listed(list(failures))}. The first: "
            f"{next(iter(failures.values()))}"
        )
    table, effective = pd.concat(checks).reindex(panel.labels[panel.free]), np.inf
    if names := steps.second.names:
        values, effective, is_regular = _step_two(steps, shifts, rng)
        theta[:, [panel.shared[name] for name in names]] = values
        table.loc[names, "ess_bulk"] = min(effective, count)
        if not is_regular:
            notes.append(
                f"Some of {listed(names)} are near a bound or barely identified. Their draws count "
                "each return once, which may be too wide, and do not follow the margins' draws."
            )
    if effective < _TOO_FEW:
        notes.append(
            f"The draws of {listed(names)} rest on about {effective:.0f} points. Use a simpler "
            "model, such as CCC(), or hold some of them with fixed=."
        )
    theta = theta.reshape(settings.chains, settings.draws, -1)
    converged = not failures and bool(effective >= _TOO_FEW)
    targets = _targets(steps, count, rng)
    return Result("cut", theta, targets, True, shrink, converged, notes, table, settings=settings)
