"""Two-step estimation of CCC and DCC, with errors that carry step one into step two.

Each estimate's error is, to first order, a sum over rows of that row's influence. Influences
pass from step to step by the chain rule, and their outer product is the covariance (Engle and
Sheppard 2001).
"""

from dataclasses import dataclass, replace

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters.layout import layout_of
from bayes_mgarch.core.simulation.ensemble import correlations
from bayes_mgarch.inference.mle import leverage, maxima, target_errors
from bayes_mgarch.inference.mle.bhhh import OptimizeResult, maximise
from bayes_mgarch.inference.mle.bounds import pinned
from bayes_mgarch.inference.mle.estimate import Estimate, assemble
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.search import Search, clear_of_walls
from bayes_mgarch.inference.mle.standard_errors import hessian_at, invert, undriven, widening
from bayes_mgarch.inference.mle.target_errors import shock_gains
from bayes_mgarch.parts.innovations import Normal
from bayes_mgarch.parts.volatility.ccc import CCC, Correlated
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.notes import Note, Severity
from bayes_mgarch.support.threads import single_threaded

# Past this many parameters the errors are kept, but not their whole covariance matrix.
_MAX_COVARIANCE = 1500
# A thousandth of a standard error.
_TOLERANCE = 1e-6
_MANY = 50


@dataclass
class StepFit:
    """One maximisation, and its entries' places in the whole model's theta."""

    problem: Problem
    entries: np.ndarray
    top: OptimizeResult

    def __post_init__(self) -> None:
        self.theta = self.problem.theta(self.top.v)
        self.moving = ~self.problem.transform.on_bound(self.top.v)[0]
        self.on_bound = pinned(self.problem, self.top.v)

    def linearise(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Jacobian, inverse Hessian and scores in the moving coordinates, and the lost entries."""
        objective, moving = Objective(self.problem), self.moving
        jacobian = objective.linearised(self.top.v)[1][:, moving]
        hessian = hessian_at(objective, self.top)[np.ix_(moving, moving)]
        inverse, lost = invert(hessian, jacobian, self.problem.nobs)
        return jacobian, inverse, objective.scores(self.top.v)[moving], lost


def correlated(problem: Problem) -> Correlated:
    """The problem's volatility, if it is one that has two steps."""
    if not isinstance(volatility := problem.spec.volatility, Correlated):
        raise UndefinedError(
            f"Two steps are for CCC and DCC, not {volatility}. Use maximum likelihood."
        )
    return volatility


def note_on_likelihoods(k: int) -> list[str]:
    """A remark on the choice of likelihood for a DCC of k series, or none if they are few."""
    if k < _MANY:
        return []
    remark = Note(
        "With many series, the full likelihood lets correlations move far less than the composite "
        "likelihood does. Out of sample on 100 and on 460 stocks, the composite fit had the less "
        "risky minimum-variance portfolio, and the full one the better log score, which constant "
        "correlations matched. Shrinking the target improved both.",
        "Choose with fit_two_step(composite=True, shrink=True).",
        command_line="Choose with --composite and --shrink.",
        severity=Severity.REMARK,
    )
    return [remark]


def _standardised(problem: Problem, theta: np.ndarray) -> np.ndarray:
    resid, covariance = problem.likelihood.filtered(theta)
    return resid / np.sqrt(covariance.diagonal())


def _target(z: np.ndarray) -> np.ndarray:
    unit = z / np.linalg.norm(z, axis=1, keepdims=True)
    return np.where(np.eye(len(z)), 1.0, unit @ unit.T)


def _margin(problem: Problem, volatility: Correlated, i: int) -> StepFit:
    margins, first = volatility.margins, problem.first_covariance
    margin = margins[i] if isinstance(margins, tuple) else margins
    data = problem.data.select([i])
    spec = replace(problem.spec, volatility=margin, dist=Normal(), sizes=data.sizes)  # type: ignore[arg-type]
    places = []
    for parameter in layout_of(spec).parameters:
        whole = problem.layout.index[parameter.name][: parameter.lags or None]
        places.append(whole.take([i], parameter.dims.index("series")).ravel())
    entries, given = np.concatenate(places), None if first is None else first[i : i + 1, i : i + 1]
    return fitted(Problem(spec, data, problem.held[entries], {}, given), entries)


def fitted(problem: Problem, entries: np.ndarray) -> StepFit:
    """By maximum likelihood, even if nothing is free."""
    problem = problem.without_priors()
    if not problem.free.any():
        return StepFit(
            problem,
            entries,
            OptimizeResult(
                np.empty(0), 0.0, np.empty(0), hessian=np.empty((0, 0)), gain=0.0, converged=True
            ),
        )
    problem = clear_of_walls(problem)
    return StepFit(problem, entries, Search().best(problem))


def _refitted(problem: Problem, before: StepFit) -> StepFit:
    """From the maximum of a problem that is all but the same."""
    problem = problem.without_priors()
    top = maximise(Objective(problem), before.top.v) if problem.free.any() else before.top
    top.other_maxima = before.top.other_maxima
    return StepFit(problem, before.entries, top)


def _coupled_margins(problem: Problem, volatility: Correlated) -> StepFit:
    """All margins at once, by the likelihood that R = I gives."""
    own = CCC(volatility.margins, getattr(volatility, "spillover", None))
    spec = replace(problem.spec, volatility=own, dist=Normal(), independent=True)
    layout, corr = layout_of(spec), problem.guess.correlation
    entries = np.full(layout.size, -1)
    for name in layout.index.keys() - {"corr"}:
        entries[layout.index[name]] = problem.layout.index[name]
    # Under spillover="all" the variances themselves depend on corr: go round until it settles.
    step = None
    for _ in range(10):
        fixed = problem.held[entries]
        fixed[layout.index["corr"]] = corr
        margins = Problem(spec, problem.data, fixed, {}, problem.first_covariance)
        step = fitted(margins, entries) if step is None else _refitted(margins, step)
        previous, corr = corr, _target(_standardised(step.problem, step.theta))
        if own.spillover != "all" or np.abs(corr - previous).max() < 1e-5:
            break
    assert step is not None
    return step


def _step_two(problem: Problem, theta: np.ndarray) -> StepFit:
    rest = replace(problem, fixed=theta)
    if not rest.free.any():
        return fitted(rest, np.arange(len(theta)))
    objective, top = Objective(rest), None
    for reaction, memory in [(0.06, 0.93), (0.01, 0.99), (0.1, 0.6)]:
        v = rest.coordinates(
            rest.start(replace(rest.guess, reaction=reaction, memory=memory)), 1e-4
        )
        other = maximise(objective, v, tolerance=_TOLERANCE)
        top = other if top is None or other.value > top.value + 1e-6 else top
        if top.converged and not rest.transform.on_bound(top.v)[0].any():
            break
    assert top is not None
    return StepFit(rest, np.arange(len(theta)), top)


def _target_slopes(
    step: StepFit, directions: np.ndarray, z: np.ndarray, rows: list[int]
) -> np.ndarray:
    """How the correlations of z move along each direction of a margin's theta."""
    own, norms, corr = z[rows], np.linalg.norm(z, axis=1), _target(z)
    slopes = np.zeros((len(directions), len(z), len(z)))
    for slope, direction in zip(slopes, directions, strict=True):
        dz = (_standardised(step.problem, step.theta + 1e-7 * direction) - own) / 1e-7
        moved = dz @ z.T / np.outer(norms[rows], norms)
        slope[rows] = moved - corr[rows] * moved[np.arange(len(rows)), rows][:, None]
    return (slopes + slopes.mT)[:, *np.triu_indices(len(z), 1)]


def _target_influence(problem: Problem, theta: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Each row's direct effect on the sample correlations."""
    R, k = correlations(problem.likelihood.filtered(theta)[1]), len(z)
    return target_errors.effects(z, R[vech.positions(k)[np.triu_indices(k, 1)]])


@single_threaded
def two_step(problem: Problem) -> Estimate:
    """The margins, then `corr` and what is left, with errors for both steps."""
    volatility, layout, k = correlated(problem), problem.layout, problem.k
    if problem.spec.mean.couples_series or volatility.spillovers(k):
        groups = [(_coupled_margins(problem, volatility), list(range(k)))]
    else:
        groups = [(_margin(problem, volatility, i), [i]) for i in range(k)]
    theta = problem.held.copy()
    z = np.vstack([_standardised(s.problem, s.theta) for s, _ in groups])
    for step, _ in groups:
        theta[step.entries[step.problem.free]] = step.theta[step.problem.free]
    upper = np.empty(0, dtype=int)
    if "corr" in layout.index:
        upper = layout.index["corr"][np.triu_indices(k, 1)]
        if 0 < problem.free[upper].sum() < len(upper):
            raise UndefinedError(
                "In two steps, corr is fixed as a whole or not at all. Use fit_mle()."
            )
        if len(upper := upper[problem.free[upper]]):
            theta[layout.index["corr"]] = _target(z)
    last = _step_two(problem, theta)
    theta, place = last.theta, np.cumsum(problem.free) - 1

    influence = np.zeros((problem.free.sum(), z.shape[1]))
    on_bound, lost = np.zeros((2, layout.size), dtype=bool)
    slopes, effects = [], []
    for step, rows in groups:
        jacobian, inverse, scores, step_lost = step.linearise()
        free = step.problem.free
        effects.append(inverse @ scores)
        influence[place[step.entries[free]]] = jacobian[free] @ effects[-1]
        on_bound[step.entries[free]] = step.on_bound[free]
        lost[step.entries[free]] = step_lost[free]
        slopes.append(_target_slopes(step, jacobian.T, z, rows))
    if len(upper):
        direct, gains = _target_influence(last.problem, theta, z), shock_gains(problem, theta)
        influence[place[upper]] = direct * gains + np.vstack(slopes).T @ np.vstack(effects)
    if (free := last.problem.free).any():
        jacobian, inverse, scores, step_lost = last.linearise()
        gradient = last.problem.likelihood.value_and_gradient
        centre, steps = gradient(theta)[1], 1e-5 * np.sqrt(inverse.diagonal()) + 1e-10
        for score, direction, h in zip(scores, jacobian.T, steps, strict=True):
            cross = (
                np.bincount(layout.twin, gradient(theta + h * direction)[1] - centre, layout.size)
                / h
            )
            score += cross[problem.free] @ influence
        influence[place[free]] = jacobian[free] @ inverse @ scores
        on_bound[free], lost[free] = last.on_bound[free], step_lost[free]

    if len(upper):
        # Step two has now shown how well the gains are known.
        influence[place[upper]] += direct * (shock_gains(problem, theta, influence) - gains)
    for step in [*(step for step, _ in groups), last]:
        if step.on_bound.any() or not step.moving.all():
            rows = place[step.entries[step.problem.free]]
            influence[rows] *= widening(Objective(step.problem), step.top.v)[:, None]
    matrix = influence @ influence.T if len(influence) <= _MAX_COVARIANCE else None
    variances = np.einsum("it,it->i", influence, influence)
    flags = on_bound[problem.free], (lost | undriven(problem, theta))[problem.free]
    tops = [*(step.top for step, _ in groups), last.top]
    torn = [
        name for step, _ in groups if step.top.other_maxima for name in step.problem.data.series
    ]
    notes = [maxima.note_on_margins(torn)] if torn else []
    parts = [
        leverage.correction(s.problem, s.theta, k).placed(s.entries, slice(None), problem.nobs)
        for s, _ in groups
    ]
    correction = leverage.Correction.joined(parts, problem.nobs)
    correction.add_to(problem.free, variances, matrix)
    notes += correction.notes(problem.labels)
    if "dcc_a" in layout.index and problem.free[layout.index["dcc_a"]]:
        notes += note_on_likelihoods(k)
    return assemble(problem, theta, "two-step", "two-step", variances, matrix, *flags, tops, notes)
