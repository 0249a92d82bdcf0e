"""The posterior by NUTS: find the modes, sample, check, and go on until the checks pass."""

import secrets
from dataclasses import replace

import numpy as np
from joblib import cpu_count

from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.mle.estimate import check_size
from bayes_mgarch.mle.objective import Objective
from bayes_mgarch.parts.volatility.base import Response
from bayes_mgarch.sampling import convergence
from bayes_mgarch.sampling.chains import Chains
from bayes_mgarch.sampling.convergence import MAX_R_HAT, MIN_ESS
from bayes_mgarch.sampling.draws import Draws, Settings
from bayes_mgarch.sampling.engine import Engine, TooCostlyError
from bayes_mgarch.sampling.mixture import REAL_MASS, Mixture, steps_to_stay
from bayes_mgarch.sampling.modes import Mode, find_modes, is_bent, with_more
from bayes_mgarch.sampling.prior_conflict import conflict
from bayes_mgarch.sampling.strata import Stratum
from bayes_mgarch.support.checks import check_cores
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.threads import single_threaded

MAX_STORED_VALUES = 250_000_000
_FEW_ROWS = 1000
# Fewer draws than this are a trial run, which is left as it is.
_TRIAL = 4 * MIN_ESS
_ROUNDS, _MOST_THIN = 5, 16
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


def _completed(settings: Settings, problem: Problem) -> Settings:
    """Fill in what was left open. Few rows bend a posterior too."""
    spec = problem.spec
    accept = 0.95 if is_bent(problem) else 0.98 if problem.nobs < _FEW_ROWS else 0.9
    # No step size brings the acceptance rate up to a target if the likelihood jumps: fix the step.
    jumps = spec.volatility.response is Response.JUMPING and bool(spec.mean.parameters(spec.sizes))
    return replace(
        settings,
        thin=settings.thin or 1,
        target_accept=settings.target_accept or (None if jumps else accept),
        seed=secrets.randbits(32) if settings.seed is None else settings.seed,
    )


def _checked(problem: Problem, draws: Draws) -> Draws:
    return replace(draws, checks=convergence.diagnose(problem, draws.theta))


def _alone(chains: Chains) -> Draws:
    problem, kept = chains.objective.problem, chains.kept()
    v = kept.pop("v")
    strata = (Stratum(v, chains.shear),)
    return _checked(
        problem, Draws(problem.theta_of_chains(v), kept, chains.settings, strata=strata)
    )


def _mixed(groups: list[Chains]) -> Draws:
    mixture = Mixture(groups[0].objective.problem, groups)
    if mixture.weights:
        return _checked(mixture.problem, mixture.draws())
    failure = (
        f"The posterior has {len(groups)} modes that could not be weighed against each other, so "
        "the draws may show one alone. Raise draws=, or simplify the model."
    )
    return replace(_alone(groups[0]), failures=[failure])


def _groups(main: Chains, modes: list[Mode], engine: Engine) -> list[Chains]:
    """Chains for each mode that holds real mass, unless the main chains visit it as they should."""
    objective, settings = main.objective, main.settings

    def from_mode(i: int, **changes: int) -> Chains:
        own = replace(settings, seed=(settings.seed or 0) + 2**32 * i, **changes)
        return Chains(objective, modes[i], own, is_scout=bool(changes)).begin(
            engine, "Sampling another mode"
        )

    # Long enough that a part is left with too few steps only if its scouts have left it.
    length = max(500, steps_to_stay(objective.problem, settings.chains))
    short = {"chains": 2, "draws": length, "tune": min(settings.tune, 300), "thin": 1}
    mixture = Mixture(
        objective.problem, [main, *(from_mode(i, **short) for i in range(1, len(modes)))]
    )
    if not mixture.weights:
        # Where all chains ended in one part, there is nothing to weigh.
        return [main] if len(mixture.strata) == 1 else mixture.groups
    labels = mixture.partition.labels(objective.problem.folded(main.kept()["v"]))
    visits = (labels[..., None] == np.arange(len(modes))).mean(axis=1)
    weights = np.array([mixture.weights.get(i, 0.0) for i in range(len(modes))])
    if (np.abs(visits - weights) <= REAL_MASS / 2 + weights * (1 - weights) / 2).all():
        return [main]
    return [
        main,
        *(
            from_mode(i) if i in mixture.weights else mixture.groups[i]
            for i in range(1, len(modes))
        ),
    ]


def _improved(groups: list[Chains], draws: Draws, asked: Settings, engine: Engine) -> bool:
    """Mend what failed, within what the user left open. False if there is nothing to be done."""
    assert draws.checks is not None
    r_hat, ess = draws.checks["r_hat"].max(), draws.checks[["ess_bulk", "ess_tail"]].min(axis=None)
    factor = 1
    if asked.thin is None and (draws.failures or r_hat > MAX_R_HAT or ess < MIN_ESS):
        factor = min(2 if ess > MIN_ESS / 3 else 4, _MOST_THIN // (draws.settings.thin or 1))
    mended = False
    for chains in (x for x in groups if not x.is_scout):
        diverged = all(x["diverging"].any() for x in (chains.kept(), draws.statistics))
        # A step across a jump is not made accurate by halving it.
        may_halve = chains.settings.target_accept and not asked.target_accept
        if diverged and may_halve and not chains.halves_steps:
            chains.again(engine)
        elif factor > 1 and r_hat < _HOPELESS and not (diverged and not asked.target_accept):
            chains.go_on(engine, factor)
        else:
            continue
        mended = True
    return mended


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
    if settings.draws * settings.chains * problem.layout.size > MAX_STORED_VALUES:
        raise ValueError(
            f"Draws × chains × parameters is limited to {MAX_STORED_VALUES:,}. Ask for fewer draws."
        )
    objective = Objective(replace(problem, stretched=True), interior=True)
    engine = Engine(check_cores(cores) or cpu_count(), progress)
    modes = find_modes(objective, start)
    main = Chains(objective, modes[0], _completed(settings, problem)).begin(engine)
    draws, groups = _alone(main), [main]
    assert draws.checks is not None
    if draws.checks["r_hat"].max() > _APART:
        modes = with_more(objective, modes, (chain["v"][-1] for chain in main.steps))
    if len(modes) > 1 and len(groups := _groups(main, modes, engine)) > 1:
        draws = _mixed(groups)
    engine.allowance = _ALLOWANCE * settings.draws * settings.chains * len(groups)
    for _ in range(_ROUNDS if settings.draws * settings.chains >= _TRIAL else 0):
        try:
            if not _improved(groups, draws, settings, engine):
                break
        except TooCostlyError:
            break  # the draws so far stand, with the checks that they fail
        draws = _mixed(groups) if len(groups) > 1 else _alone(main)
    if problem.muted is not None:
        return draws
    mode = objective.problem.theta(main.mode.top.v)
    notes = conflict(problem, mode, draws.theta.reshape(-1, len(mode)))
    return replace(draws, notes=notes + draws.notes)
