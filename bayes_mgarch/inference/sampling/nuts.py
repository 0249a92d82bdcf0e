"""The posterior by NUTS: find the modes, sample, check, and go on until the checks pass."""

import secrets
from contextlib import suppress
from dataclasses import replace

import numpy as np
from joblib import cpu_count

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters.transforms import Cone
from bayes_mgarch.inference.mle.estimate import check_size
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.sampling import convergence
from bayes_mgarch.inference.sampling.chains import Chains
from bayes_mgarch.inference.sampling.convergence import MAX_R_HAT, MIN_ESS
from bayes_mgarch.inference.sampling.draws import Draws, Settings
from bayes_mgarch.inference.sampling.engine import Engine, TooCostlyError
from bayes_mgarch.inference.sampling.mixture import Mixture, steps_to_stay
from bayes_mgarch.inference.sampling.modes import Mode, find_modes, with_more
from bayes_mgarch.inference.sampling.pressed_bounds import pressed_bounds, tails_too_heavy
from bayes_mgarch.inference.sampling.prior_conflict import prior_conflict
from bayes_mgarch.parts.volatility.base import Response
from bayes_mgarch.support.checks import check_cores
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.notes import Note
from bayes_mgarch.support.threads import single_threaded

_FEW_ROWS, _MANY_PARAMETERS = 1000, 50
# Fewer draws than this are a trial run, which is left as it is.
_TRIAL = 4 * MIN_ESS
_MOST_THIN = 32
_ANOTHER = "Sampling another mode"
# Gradients for each draw that is kept, which all attempts to mend a run may take together.
_ALLOWANCE = 1000
# Past the first R-hat, chains may be in different modes; past the second, no length will do.
_APART, _HOPELESS = 1.03, 1.5


def with_proper_posterior(problem: Problem) -> tuple[Problem, list[str]]:
    """Put back the default priors that the posterior cannot do without, and say so."""
    flat = [c.parameter for c in problem.choices if c.prior.is_flat]
    needed = {
        p.name for p in flat if p.needs_prior and problem.free[problem.layout.entries(p)].any()
    }
    for found in problem.transform.matrices:
        if found.weights.shape[1] > len(found.entries) and found.parameter.name in {
            p.name for p in flat
        }:
            raise UndefinedError(
                f"A flat prior on {found.parameter.name} cannot be sampled under these "
                "constraints, which are stated on larger matrices. Keep the default prior, or use "
                'constraints="none".'
            )
    if not needed:
        return problem, []
    priors = {name: prior for name, prior in problem.priors.items() if name not in needed}
    names = ", ".join(sorted(needed))
    note = f"A flat prior on {names} has no proper posterior, so its default prior was kept."
    return replace(problem, priors=priors), [note]


def _acceptance(problem: Problem) -> float:
    """Small steps suit a bent posterior, and few rows bend one too. With many parameters it is
    their number that limits the step, and a high rate would only double the orbits' cost."""
    coupled = problem.k > 1 and problem.spec.volatility.spillovers(problem.k)
    if coupled or any(isinstance(kind, Cone) for kind, _ in problem.transform.structure):
        return 0.95
    if problem.nobs < _FEW_ROWS:
        return 0.98
    return 0.9 if problem.transform.size < _MANY_PARAMETERS else 0.8


def _completed(settings: Settings, problem: Problem) -> Settings:
    """Fill in what was left open."""
    spec = problem.spec
    # No step size brings the acceptance rate up to a target if the likelihood jumps: fix the step.
    jumps = spec.volatility.response is Response.JUMPING and bool(spec.mean.parameters(spec.sizes))
    return replace(
        settings,
        thin=settings.thin or 1,
        target_accept=settings.target_accept or (None if jumps else _acceptance(problem)),
        seed=secrets.randbits(32) if settings.seed is None else settings.seed,
    )


def _weighed(groups: list[Chains], settings: Settings, engine: Engine) -> Mixture:
    mixture = Mixture.of(groups[0].objective.problem, groups)
    if scouts := [chains for chains in mixture.in_use.values() if chains.is_scout]:
        for chains in scouts:
            chains.in_full(engine, settings, _ANOTHER)
        return _weighed(mixture.groups, settings, engine)
    return mixture


def _scouts(main: Chains, others: list[Mode], engine: Engine) -> list[Chains]:
    problem, settings = main.objective.problem, main.settings
    length = max(500, steps_to_stay(problem, settings.chains))
    short = replace(settings, chains=2, draws=length, tune=min(settings.tune, 300), thin=1)
    return [
        Chains(
            main.objective, mode, replace(short, seed=(settings.seed or 0) + 2**32 * i), True
        ).begin(engine, _ANOTHER)
        for i, mode in enumerate(others, 1)
    ]


def _lengthening(mixture: Mixture) -> int:
    """By how much the chains must grow to pass; 1 if they do, or if no length would."""
    r_hat, ess = mixture.checks["r_hat"].max(), convergence.least_ess(mixture.checks).min()
    if r_hat < _HOPELESS and (mixture.draws.failures or r_hat > MAX_R_HAT or ess < MIN_ESS):
        return 2 if ess > MIN_ESS / 3 else 4
    return 1


def _improved(mixture: Mixture, asked: Settings, engine: Engine) -> bool:
    """Mend what failed, within what the user left open. False if there is nothing to be done."""
    diverged = [chains for chains in mixture.in_use.values() if chains.has_diverged]
    # A step across a jump in the likelihood is not made accurate by halving it.
    may_halve = mixture.groups[0].settings.target_accept and not asked.target_accept
    if may_halve and mixture.draws.statistics["diverging"].any():
        if any(chains.halves_steps for chains in diverged):
            return False
        for chains in diverged:
            chains.again(engine)
        return True
    factor, mended = 1 if asked.thin else _lengthening(mixture), False
    for part in (mixture.is_needed and mixture.unmixed) or mixture.in_use:
        chains = mixture.groups[part]
        if (own := min(factor, _MOST_THIN // (chains.settings.thin or 1))) > 1:
            chains.go_on(engine, own)
            mended = True
    return mended


def _note_on_fallback(reason: str) -> Note:
    return Note(
        f"The installed nutpie does not fit this library ({reason}), so the chains were run by "
        "WALNUTS. The draws are as valid, but take longer.",
        'To use nutpie, run: pip install "nutpie>=0.16.11,<0.17"',
    )


@single_threaded
def sample(
    problem: Problem,
    settings: Settings,
    cores: int | None = None,
    progress: bool | None = None,
    start: np.ndarray | None = None,
) -> Draws:
    """Sample a problem that `with_proper_posterior` has passed. `start` is near the mode."""
    check_size(problem)
    settings.check_room(problem.layout.size)
    objective = Objective(replace(problem, stretched=True), interior=True)
    engine = Engine(check_cores(cores) or cpu_count(), progress)
    modes = find_modes(objective, start)
    used = _completed(settings, problem)
    main = Chains(objective, modes[0], used).begin(engine)
    mixture = _weighed([main], used, engine)
    if mixture.checks["r_hat"].max() > _APART:
        modes = with_more(objective, modes, (chain["v"][-1] for chain in main.steps))
        if modes[0] is not main.mode:
            main = Chains(objective, modes[0], used).begin(engine, _ANOTHER)
    if len(modes) > 1 or main is not mixture.groups[0]:
        mixture = _weighed([main, *_scouts(main, modes[1:], engine)], used, engine)
    engine.allowance = _ALLOWANCE * settings.draws * settings.chains
    draws = mixture.draws
    with suppress(TooCostlyError):  # the draws so far stand, with the checks that they fail
        while settings.draws * settings.chains >= _TRIAL and _improved(mixture, settings, engine):
            mixture = _weighed(mixture.groups, used, engine)
            draws = mixture.draws
    if problem.muted is not None:
        return draws
    mode = objective.problem.theta(main.mode.top.v)
    theta, likelihood = draws.theta.reshape(-1, len(mode)), Objective(problem.without_priors())
    notes = prior_conflict(problem, likelihood, mode, theta)
    notes += pressed_bounds(likelihood, mode, theta) + tails_too_heavy(problem, theta)
    if engine.nutpie_mismatch is not None:
        notes.append(_note_on_fallback(engine.nutpie_mismatch))
    return replace(draws, notes=notes + draws.notes)
