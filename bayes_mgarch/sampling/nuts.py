"""NUTS, by nutpie, from the posterior's mode."""

import secrets
import sys
from dataclasses import replace
from typing import Any

import numpy as np
from joblib import cpu_count

from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.mle.bhhh import Climb, maximise
from bayes_mgarch.mle.estimate import check_size
from bayes_mgarch.mle.objective import Objective
from bayes_mgarch.mle.search import Search
from bayes_mgarch.parameters.transforms import Cone
from bayes_mgarch.parts.volatility.base import Response
from bayes_mgarch.sampling.draws import Draws, Settings
from bayes_mgarch.sampling.geometry import Geometry
from bayes_mgarch.sampling.straighten import straightening
from bayes_mgarch.sampling.target import nutpie_model
from bayes_mgarch.support.checks import check_cores
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.threads import single_threaded

MAX_STORED_VALUES = 250_000_000
# Chains start this many posterior standard deviations apart, so that R-hat can tell if they meet.
_SPREAD = 2.0
_FEW_ROWS = 1000
# By ArviZ's names, each with nutpie's.
_STATISTICS = {
    "tree_depth": "depth",
    "reached_max_treedepth": "maxdepth_reached",
    "acceptance_rate": "mean_tree_accept",
    "lp": "logp",
    **{name: name for name in ("n_steps", "diverging", "step_size", "energy", "energy_error")},
}
_OVER_STEPS: dict[str, Any] = {"diverging": np.any, "maxdepth_reached": np.any, "n_steps": np.sum}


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
    """Fill in what was left open. Few rows, matrices and spillovers all bend a posterior."""
    coupled = problem.k > 1 and bool(problem.spec.volatility.spillovers(problem.k))
    bent = coupled or any(isinstance(kind, Cone) for kind, _ in problem.transform.structure)
    spec, accept = problem.spec, 0.98 if problem.nobs < _FEW_ROWS else 0.95 if bent else 0.9
    # No step size brings the acceptance rate up to a target if the likelihood jumps: fix the step.
    jumps = spec.volatility.response is Response.JUMPING and bool(spec.mean.parameters(spec.sizes))
    return replace(
        settings,
        thin=settings.thin or (2 if coupled else 1),
        target_accept=settings.target_accept or (None if jumps else accept),
        seed=secrets.randbits(32) if settings.seed is None else settings.seed,
    )


def interior_mode(objective: Objective, start: np.ndarray | None = None) -> Climb:
    """The mode on a log scale from each bound. `start` is a theta near it, if one is known."""
    if start is not None:
        mode = maximise(objective, objective.problem.coordinates(start, 1e-4), tolerance=1e-4)
        if mode.converged:
            return mode
    return Search(interior=True, options={"tolerance": 1e-4}).best(objective.problem)


def _shows(progress: bool | None) -> bool:
    return progress if progress is not None else sys.stderr.isatty() or "ipykernel" in sys.modules


def second_try(used: Settings, r_hat: float, progress: bool | None) -> Settings | None:
    """Settings for a more careful run, unless the first was cut short or is beyond such help."""
    if used.draws * used.chains < Settings.draws * Settings.chains or not r_hat < 1.1:
        return None
    if _shows(progress):
        print("A check failed: sampling again, for longer and in smaller steps.", file=sys.stderr)
    accept = used.target_accept and (0.98 if used.target_accept < 0.98 else 0.99)
    return replace(used, thin=(used.thin or 1) + 2, target_accept=accept)


def _run(model: Any, settings: Settings, cores: int, progress: bool | None) -> Any:
    import nutpie

    step: dict[str, Any] = {"target_accept": settings.target_accept}
    if settings.target_accept is None:
        step = {"step_size_adapt_method": "0.15"}
    sampler = nutpie.sample(
        model,
        draws=settings.draws * (settings.thin or 1),
        tune=settings.tune,
        chains=settings.chains,
        cores=cores,
        seed=settings.seed,
        maxdepth=settings.max_depth,
        progress_bar=_shows(progress),
        return_raw_trace=True,
        blocking=False,
        **step,
    )
    try:
        return sampler.wait().get_arrow_trace()
    except BaseException:
        # Ctrl-C included: half a sample must not pass for a posterior.
        sampler.cancel()
        raise


@single_threaded
def sample(
    problem: Problem,
    settings: Settings,
    cores: int | None = None,
    progress: bool | None = None,
    start: np.ndarray | None = None,
) -> Draws:
    """Sample a problem that `with_proper_posterior` has passed. `start` is near the mode."""
    import pyarrow

    check_size(problem)
    if settings.draws * settings.chains * problem.layout.size > MAX_STORED_VALUES:
        raise ValueError(
            f"Draws × chains × parameters is limited to {MAX_STORED_VALUES:,}. Ask for fewer draws."
        )
    problem = replace(problem, stretched=True)
    settings, objective = _completed(settings, problem), Objective(problem, interior=True)
    mode = interior_mode(objective, start)
    geometry = Geometry.at(objective, mode)
    shear = straightening(objective, mode.v, geometry.sd)

    def coordinates(x: np.ndarray) -> np.ndarray:
        v = geometry.coordinates(x)
        return shear(problem.transform.structure, v) if shear else v

    def initial_point(seed: int) -> np.ndarray:
        x = _SPREAD * np.random.default_rng(seed).standard_normal(len(mode.v))
        # Where the posterior is far from normal, that far out may be no place to start.
        floor = mode.value - _SPREAD**2 * (len(x) + 10)
        while objective(coordinates(x))[0] < floor:
            x *= 0.8
        return x

    cores = min(check_cores(cores) or cpu_count(), settings.chains)
    model = nutpie_model(problem, geometry, shear, initial_point, cores)
    positions, statistics = _run(model, settings, cores, progress)

    def kept(batches: Any, name: str) -> np.ndarray:
        columns = [pyarrow.array(batch.column(name))[settings.tune :] for batch in batches]
        flat = [c.flatten() if name == "x" else c for c in columns]
        steps = np.array([c.to_numpy(zero_copy_only=False) for c in flat])
        steps = steps.reshape(settings.chains, settings.draws, settings.thin or 1, -1)
        # Trouble in a step that is not kept still counts.
        return _OVER_STEPS.get(name, lambda x, axis: x[:, :, -1])(steps, axis=2)

    x = kept(positions, "x").reshape(-1, len(mode.v))
    chunks = np.array_split(x, len(x) // 500 + 1)
    theta = np.concatenate([problem.theta(coordinates(chunk)) for chunk in chunks])
    by_name = {name: kept(statistics, own)[..., 0] for name, own in _STATISTICS.items()}
    return Draws(theta.reshape(settings.chains, settings.draws, -1), by_name, settings)
