"""A cut posterior (Plummer 2015): each margin from its own series, then step two given them.

Step two's draws are by importance sampling, from the prior times the composite likelihood raised to
a power that gives it the right size (Pauli, Racugno and Ventura 2011). They are then rescaled to
the sandwich's covariance (Shaby 2014), and moved with the margins' draws, to first order.
"""

import secrets
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pytensor.compile import Mode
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
from bayes_mgarch.support.notes import Note, Severity, as_note
from bayes_mgarch.support.threads import single_threaded
from bayes_mgarch.support.wording import listed
from bayes_mgarch.support.workers import spread

REMARK = Note(
    "This is a cut posterior, not the joint one: each margin is sampled from its own series alone, "
    "and the correlation step follows their draws. The spread of that step comes from a sandwich "
    "covariance, and the draws of corr come from a weighted bootstrap.",
    severity=Severity.REMARK,
)

# Each point of the importance sample costs a pass over the data. Sobol' points want a power of 2.
_POINTS = 256
# The proposal adapts for at most this many rounds, until the effective sample size is this large.
_MOST_ROUNDS = 6
_WANTED_ESS = 100
# Below this effective sample size, the posterior fails its checks.
_LEAST_ESS = 40
# The proposal needs heavier tails than the posterior.
_PROPOSAL = stats.t(4)
# Uniform numbers stay this far from 0 and 1, where the proposal's quantiles are infinite.
_LEAST_TAIL = 1e-6
# Logits stay within this size, so that no share rounds to 0 or 1.
_LARGEST_LOGIT = 20
# Without a sandwich, the first proposal is centred within this size, with this variance.
_LARGEST_CENTRE = 4
_WIDE_VARIANCE = 4
# The sandwich is trusted only while each logit's variance is below this. Past it, the parameter
# is near a bound or barely identified, and the likelihood is far from quadratic.
_MOST_VARIANCE = 1.0
# Step two keeps at least this share of the sandwich as its own, whatever the margins bring.
_LEAST_OWN_SHARE = 0.25
# The width of the kernel that smooths resampled points, in standard deviations.
_SMOOTHING = 0.25
# The draws of the target hold at most this many numbers, 32 MB, unless they would be too few.
_MOST_TARGET_VALUES = 4_000_000
_LEAST_TARGETS = 20
# A date's bootstrap weight stays above this, so that no pair is left without observations.
_LEAST_WEIGHT = 1e-6


def _log_prior(second: SecondStep, u: np.ndarray) -> np.ndarray:
    """The log prior density of step two's parameters, at each of u (point, logit)."""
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
    """An importance sample (point, logit) and its weights, for the prior times the likelihood to
    this `power`. The proposal starts at this mean and covariance, and adapts."""
    sobol = stats.qmc.Sobol(len(mean), rng=rng)
    for _ in range(_MOST_ROUNDS):
        noise = _PROPOSAL.ppf(sobol.random(_POINTS).clip(_LEAST_TAIL, 1 - _LEAST_TAIL))
        u = (mean + noise @ np.linalg.cholesky(covariance).T).clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)
        volumes = np.linalg.slogdet([second.jacobian(point) for point in u])[1]
        log_likelihood = second.scale * np.array([second.value(point) for point in u])
        log_weights = power * log_likelihood + _log_prior(second, u) + volumes
        if not np.isfinite(log_weights.max()):
            raise ValueError(
                f"The priors of {listed(second.names)} rule out the values that the data favour. "
                "Widen them, or hold those parameters with fixed=."
            )
        weights = special.softmax(log_weights - _PROPOSAL.logpdf(noise).sum(axis=1))
        if (effective := 1 / (weights @ weights)) >= _WANTED_ESS:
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
    rows = len(second.z)
    pairs = second.likelihood.counts.sum() / (2 * rows)
    slopes = optimize.approx_fprime(u, lambda at: np.log(row_gains(second.shared(at), rows).mean()))
    return pairs * slopes


def _step_two(steps: BothSteps, shifts: np.ndarray, rng: Any) -> tuple[np.ndarray, float, bool]:
    """Draws (draw, parameter), their effective number, and whether the sandwich could be used.

    `shifts` (draw, moving logit) are what the margins' draws do to the maximum.
    """
    second, optimum, sandwich = steps.second, steps.optimum, steps.influence @ steps.influence.T
    is_narrow = (sandwich.diagonal() < _MOST_VARIANCE).all()
    is_regular = bool(optimum.moving.all() and optimum.converged and is_narrow)
    # Where there is no sandwich, each value counts once, however many pairs it is in.
    power, mean = 1 / second.scale, optimum.u.clip(-_LARGEST_CENTRE, _LARGEST_CENTRE)
    covariance = _WIDE_VARIANCE * np.eye(len(mean))
    if is_regular:
        power = len(optimum.u) / np.trace(sandwich @ optimum.curvature)
        mean, covariance = optimum.u, np.linalg.inv(power * optimum.curvature)
    points, weights = _weighted_points(second, power, mean, covariance, rng)

    resampled, centre = rng.choice(points, len(shifts), p=weights), weights @ points
    noise = rng.permutation(resampled - centre) * rng.standard_normal((len(shifts), 1))
    deviations = np.sqrt(1 - _SMOOTHING**2) * (resampled - centre) + _SMOOTHING * noise
    if is_regular:
        # The sandwich has the margins' error in it, and the shifts are to bring their part of it.
        of_shifts = shifts.T @ shifts / len(shifts)
        shares, axes = linalg.eigh(sandwich - of_shifts, sandwich)
        back = sandwich @ axes
        rest = back * np.maximum(shares, _LEAST_OWN_SHARE) @ back.T
        rescaling = linalg.sqrtm(rest) @ linalg.sqrtm(power * optimum.curvature)
        deviations = deviations @ rescaling.T + shifts
        # The prior and the skew pull the mean off the maximum in proportion to the covariance.
        centre = optimum.u + sandwich @ (power * optimum.curvature) @ (centre - optimum.u)
        centre += np.linalg.solve(optimum.curvature, _pull_of_target(second, optimum.u))
    u = (centre + deviations).clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)
    u = np.where(np.isfinite(_log_prior(second, u))[:, None], u, resampled)
    return np.array([second.values(point) for point in u]), 1 / (weights @ weights), is_regular


def _targets(steps: BothSteps, draws: int, rng: Any) -> np.ndarray:
    """Draws of the target: its estimator under random weights on the dates. A weight's variance
    is the square of its date's gain, which allows for the persistence of Q."""
    second, shared = steps.second, steps.for_target
    x, target, *_ = second.sample(shared.nu)
    if second.panel.target is not None:
        return target[None]
    count = min(max(_MOST_TARGET_VALUES // target.size, _LEAST_TARGETS), draws)
    # Where Q has no long-run level the gains have no bound, and a few dates would get all weight.
    variances = np.minimum(row_gains(shared, len(x)) ** 2, len(x) / (2 * len(target)))
    weights = (rng.gamma(1 / variances, variances) for _ in range(count))
    return np.array([estimate_target(x, second.shrink, w.clip(_LEAST_WEIGHT)) for w in weights])


@single_threaded
def sample(
    panel: Panel, settings: Settings, shrink: bool, cores: int | None, client: Any
) -> Result:
    """The cut posterior. The margins are spread over `cores` or a Dask `client`."""
    check_priors(panel)
    count = settings.draws * settings.chains
    settings.check_room(panel.layout.size)
    # A margin of the multivariate t is a t, so each is sampled with a nu of its own.
    margins = panel.margins_with_innovation()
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

    theta, shifts = np.tile(steps.theta, (count, 1)), np.zeros((count, steps.optimum.moving.sum()))
    checks, failures, notes = [], {}, list(steps.notes)
    for margin, found, response in zip(margins, first, steps.responses, strict=True):
        assert found.draws is not None and found.draws.checks is not None
        free, kept = margin.problem.free, margin.entries >= 0
        theta[:, margin.entries[kept]] = found.draws.theta.reshape(count, -1)[:, kept]
        shifts += found.deviations @ response.T
        labels = panel.labels[margin.entries[free & kept]]
        checks.append(found.draws.checks[kept[free]].set_axis(labels))
        if found.draws.failures:
            failures[margin.problem.data.series[0]] = found.draws.failures[0]
    if failures:
        start = f"The sampler did not pass its checks for {listed(list(failures))}. The first: "
        notes.append(as_note(next(iter(failures.values()))).after(start))
    table, effective = pd.concat(checks).reindex(panel.labels[panel.free]), np.inf
    if names := steps.second.names:
        values, effective, is_regular = _step_two(steps, shifts, rng)
        theta[:, [panel.shared[name] for name in names]] = values
        table.loc[names, "ess_bulk"] = min(effective, count)
        if not is_regular:
            problem = (
                f"Some of {listed(names)} are near a bound or barely identified. Their draws count "
                "each return once and do not follow the margins' draws, so their spread is rough."
            )
            notes.append(Note(problem, parameter=listed(names)))
    if effective < _LEAST_ESS:
        note = Note(
            f"The effective sample size of {listed(names)} is only about {effective:.0f}.",
            "Use a simpler model, such as CCC(), or hold some of them with fixed=.",
            command_line="Use --volatility ccc, or hold some of them with --fixed.",
            severity=Severity.FAILURE,
            parameter=listed(names),
        )
        notes.append(note)
    theta = theta.reshape(settings.chains, settings.draws, -1)
    converged = not failures and bool(effective >= _LEAST_ESS)
    targets = _targets(steps, count, rng)
    return Result("cut", theta, targets, True, shrink, converged, notes, table, settings=settings)
