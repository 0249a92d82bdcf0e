"""The posterior by NUTS: find the modes, sample, check, and retry until the checks pass."""

import secrets
from contextlib import suppress
from dataclasses import replace

import numpy as np
from joblib import cpu_count

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters.transforms import Cone
from bayes_mgarch.inference.mle.estimate import check_size
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.sampling.chains import Chains
from bayes_mgarch.inference.sampling.convergence import MAX_R_HAT, MIN_ESS, least_ess
from bayes_mgarch.inference.sampling.draws import Draws, Settings
from bayes_mgarch.inference.sampling.mixture import Mixture
from bayes_mgarch.inference.sampling.modes import find_modes, with_modes_from
from bayes_mgarch.inference.sampling.pressed_bounds import pressed_bounds, tails_too_heavy
from bayes_mgarch.inference.sampling.prior_conflict import prior_conflict
from bayes_mgarch.inference.sampling.runner import OutOfGradientsError, Runner
from bayes_mgarch.parts.volatility.base import Response
from bayes_mgarch.support.checks import check_cores
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.notes import Note
from bayes_mgarch.support.threads import single_threaded

# With fewer observations than this, the posterior is far from normal and needs small steps.
SHORT_SAMPLE = 1000
# From this many parameters on, it is their number that limits the step size, not the shape.
MANY_PARAMETERS = 50
# A run with fewer draws than this in all is taken for a trial, and is not retried.
MIN_DRAWS_TO_RETRY = 4 * MIN_ESS
# Chains grow to at most this multiple of their length, as every iteration is held in memory.
MAX_THIN = 32
# All retries together may take this many gradients for each draw. A first run takes tens.
RETRY_GRADIENTS_PER_DRAW = 1000
# Above this R-hat, the chains may be in different modes.
R_HAT_OF_SEPARATE_MODES = 1.03
# Above this R-hat, longer chains would not agree either.
HOPELESS_R_HAT = 1.5


def with_proper_posterior(problem: Problem) -> tuple[Problem, list[str]]:
    """The problem with default priors in place of flat ones that would leave the posterior
    improper, and a note if there were any."""
    flat = {c.parameter.name for c in problem.choices if c.prior.is_flat}
    for found in problem.transform.matrices:
        if found.weights.shape[1] > len(found.entries) and found.parameter.name in flat:
            raise UndefinedError(
                f"A flat prior on {found.parameter.name} cannot be sampled under these "
                "constraints, which are stated on larger matrices. Keep the default prior, or use "
                'constraints="none".'
            )
    needed = {
        choice.parameter.name
        for choice in problem.choices
        if choice.prior.is_flat and choice.parameter.needs_prior
        if problem.free[problem.layout.entries(choice.parameter)].any()
    }
    if not needed:
        return problem, []
    priors = {name: prior for name, prior in problem.priors.items() if name not in needed}
    names = ", ".join(sorted(needed))
    text = f"A flat prior on {names} has no proper posterior, so its default prior was kept."
    return replace(problem, priors=priors), [Note(text, parameter=names)]


def _default_target_accept(problem: Problem) -> float | None:
    """The acceptance rate that warm-up aims at. A higher one means smaller steps."""
    spec = problem.spec
    if spec.volatility.response is Response.JUMPING and spec.mean.parameters(spec.sizes):
        return None  # the likelihood jumps, so no step size reaches a given rate
    has_spillovers = problem.k > 1 and spec.volatility.spillovers(problem.k)
    if has_spillovers or any(isinstance(kind, Cone) for kind, _ in problem.transform.structure):
        return 0.95  # these posteriors are unlike their curvature at the mode
    if problem.nobs < SHORT_SAMPLE:
        return 0.98
    return 0.9 if problem.transform.size < MANY_PARAMETERS else 0.8


def _lengthening_needed(mixture: Mixture) -> int:
    """The factor by which the chains should grow. It is 1 if they pass, or never would."""
    r_hat, ess = mixture.checks["r_hat"].max(), least_ess(mixture.checks).min()
    if r_hat < HOPELESS_R_HAT and (mixture.draws.failures or r_hat > MAX_R_HAT or ess < MIN_ESS):
        # The ESS grows with the length, so from under a third of its goal doubling is futile.
        return 2 if ess > MIN_ESS / 3 else 4
    return 1


def _retry_failed_chains(mixture: Mixture, asked: Settings) -> bool:
    """Run chains that diverged again by WALNUTS, or else extend chains that are too short.

    What the user has set in `asked` is never overruled. Return whether anything was run.
    """
    # A step across a jump in the likelihood is not made accurate by halving it.
    may_halve = mixture.groups[0].settings.target_accept and not asked.target_accept
    if may_halve and mixture.draws.statistics["diverging"].any():
        diverged = [chains for chains in mixture.in_use.values() if chains.has_diverged]
        if any(chains.uses_walnuts for chains in diverged):
            return False
        for chains in diverged:
            chains.rerun_by_walnuts()
        return True
    needed, extended = 1 if asked.thin else _lengthening_needed(mixture), False
    for part in (mixture.is_needed and mixture.unmixed) or mixture.in_use:
        chains = mixture.groups[part]
        if (factor := min(needed, MAX_THIN // (chains.settings.thin or 1))) > 1:
            chains.extend(factor)
            extended = True
    return extended


def _first_run(objective: Objective, settings: Settings, runner: Runner) -> Mixture:
    """Chains at the heaviest mode, and at each other mode that turns out to hold real mass."""
    modes = find_modes(objective)
    main = Chains(objective, modes[0], settings, runner).start()
    alone = Mixture([main])
    if alone.checks["r_hat"].max() > R_HAT_OF_SEPARATE_MODES:
        modes = with_modes_from(objective, modes, (chain["v"][-1] for chain in main.iterations))
    if modes[0] is not main.mode:
        main = Chains(objective, modes[0], settings, runner).start("Sampling another mode")
    elif len(modes) == 1:
        return alone
    pilots = [main.pilot_run(mode, number) for number, mode in enumerate(modes[1:], 1)]
    return Mixture.of([main, *pilots], settings)


@single_threaded
def sample(
    problem: Problem, settings: Settings, cores: int | None = None, progress: bool | None = None
) -> Draws:
    """Draw from the posterior of a problem that `with_proper_posterior` has passed.

    The chains share `cores` threads. Nothing is raised if the checks still fail in the end: the
    draws carry their checks and their notes.
    """
    check_size(problem)
    settings.check_room(problem.layout.size)
    completed = replace(
        settings,
        thin=settings.thin or 1,
        target_accept=settings.target_accept or _default_target_accept(problem),
        seed=secrets.randbits(32) if settings.seed is None else settings.seed,
    )
    objective = Objective(replace(problem, stretched=True), interior=True)
    runner = Runner(check_cores(cores) or cpu_count(), progress)
    mixture = _first_run(objective, completed, runner)

    total, draws = settings.draws * settings.chains, mixture.draws
    runner.gradients_left = RETRY_GRADIENTS_PER_DRAW * total
    with suppress(OutOfGradientsError):  # the last complete draws stand, with their failed checks
        while total >= MIN_DRAWS_TO_RETRY and _retry_failed_chains(mixture, settings):
            mixture = Mixture.of(mixture.groups, completed)
            draws = mixture.draws
    if problem.zeroed_in_likelihood is not None:
        return draws  # a null model for a Bayes factor, whose notes no one reads

    mode = objective.problem.theta(mixture.groups[0].mode.v)
    theta, likelihood = np.concatenate(draws.theta), Objective(problem.without_priors())
    notes = prior_conflict(problem, likelihood, mode, theta)
    notes += pressed_bounds(likelihood, mode, theta) + tails_too_heavy(problem, theta)
    return replace(draws, notes=[*notes, *runner.notes[:1], *draws.notes])
