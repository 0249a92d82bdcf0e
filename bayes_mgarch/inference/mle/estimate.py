"""Point estimates by the joint likelihood, with all that is known about how far to trust them."""

from dataclasses import dataclass, field, replace

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters import signs
from bayes_mgarch.inference.mle import bounds, leverage, maxima, standard_errors
from bayes_mgarch.inference.mle.bhhh import LAST_STEPS, LEVELLED, OptimizeResult
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.search import Search, clear_of_walls
from bayes_mgarch.support.notes import Note
from bayes_mgarch.support.threads import single_threaded
from bayes_mgarch.support.wording import listed

MAX_JOINT_PARAMETERS = 1000
BOUND, SUM_ON_BOUND, UNIDENTIFIED = "on a bound", "sum on a bound", "not identified"
EDGE = "on the edge"
_BOOTSTRAP = 'conf_int(method="bootstrap")'
_LEVELLED = (
    f"The gradient is not yet zero: the search counts as converged because its last {LAST_STEPS} "
    f"steps gained less than {LEVELLED}. The log likelihood may be a little below its highest."
)


@dataclass(frozen=True)
class Estimate:
    """Arrays but theta run over the free entries. An error that is not valid is NaN."""

    theta: np.ndarray
    method: str
    cov: str
    std_err: np.ndarray
    covariance: np.ndarray | None
    flags: list[str]
    converged: bool = True
    # The final gradient g, as √(g′ (-Hessian)⁻¹ g) over the directions that the bounds leave open.
    gradient: float = np.nan
    history: list[tuple[str, float, float, float]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # The options of a two-step fit.
    composite: bool = False
    shrink: bool = False


def check_size(problem: Problem) -> None:
    """Refuse joint estimation of nothing, or of too much."""
    count = int(problem.free.sum())
    if count == 0:
        raise ValueError("Every parameter is fixed, so nothing is left to estimate. Use fix().")
    if count > MAX_JOINT_PARAMETERS:
        raise ValueError(
            f"The model has {count} free parameters; the limit for joint estimation is "
            f"{MAX_JOINT_PARAMETERS}. Use CCC() or DCC() with fit_two_step(), or fewer series."
        )


def assemble(
    problem: Problem,
    theta: np.ndarray,
    method: str,
    cov: str,
    variances: np.ndarray,
    matrix: np.ndarray | None,
    on_bound: np.ndarray,
    lost: np.ndarray,
    tops: list[OptimizeResult],
    notes: list[str],
) -> Estimate:
    """Blank the errors that are not valid, and say why."""

    def named(entries: np.ndarray) -> str:
        return listed(problem.labels[problem.free][entries])

    lost = (lost | ~(variances > 0)) & ~on_bound
    converged, gain = all(top.converged for top in tops), max((t.gain for t in tops), default=0.0)
    history = [step for top in tops for step in top.history]
    invalid, notes = on_bound | lost | (not converged), list(notes)
    if not converged:
        notes.append(
            f"The optimiser did not converge in {len(history)} iterations: the gradient still "
            f"points {np.sqrt(gain):.2g} standard errors away, so no errors are given. Try "
            "restarts=, a higher max_iterations=, a simpler model, or sample()."
        )
    if on_bound.any():
        notes.append(
            f"On a bound of the constraints: {named(on_bound)}. No standard error is "
            "valid there, and the others are widened to allow for it. For intervals that respect "
            f"the bound, use {_BOOTSTRAP} or sample()."
        )
    in_sum = np.zeros(len(theta), dtype=bool)
    for entries in bounds.full_sums(problem, theta):
        in_sum[entries] = True
    if (in_sum := in_sum[problem.free] & ~on_bound).any():
        notes.append(
            f"On a bound of the constraints: the persistence that {named(in_sum)} add up "
            "to is 1, so there is no long-run level. Each keeps a standard error, widened to allow "
            'for the bound. constraints="positive" lets a variance\'s persistence pass 1.'
        )
    if lost.any() and converged:
        notes.append(
            f"The Hessian is singular along {named(lost)}: the data do not identify "
            "them, so they have no standard error. Use a simpler model, fix some with fixed=, or "
            "use sample(), whose priors bound them."
        )
    if matrix is not None and invalid.any():
        matrix = np.where(invalid[:, None] | invalid, np.nan, matrix)
    flags = np.full(len(lost), "", dtype=object)
    flags[in_sum], flags[lost & converged], flags[on_bound] = SUM_ON_BOUND, UNIDENTIFIED, BOUND
    std_err = np.sqrt(np.where(invalid, np.nan, variances))
    if problem.signless:
        errors = np.full(len(theta), np.nan)
        errors[problem.free] = std_err
        factors = signs.of_estimate(problem.layout, problem.signless, theta, errors)
        theta, of_free = factors * theta, factors[problem.free]
        matrix = None if matrix is None else matrix * np.outer(of_free, of_free)
    return Estimate(
        theta, method, cov, std_err, matrix, flags.tolist(), converged, gain**0.5, history, notes
    )


def withheld(
    estimate: Estimate, entries: np.ndarray, notes: list[Note], flag: str = UNIDENTIFIED
) -> Estimate:
    """Without the errors of these free entries (a mask), and with the reason."""
    matrix = estimate.covariance
    return replace(
        estimate,
        std_err=np.where(entries, np.nan, estimate.std_err),
        covariance=None if matrix is None else np.where(entries[:, None] | entries, np.nan, matrix),
        flags=[flag if x else old for old, x in zip(estimate.flags, entries, strict=True)],
        notes=[*estimate.notes, *notes],
    )


def _edge_note(problem: Problem, edge: np.ndarray) -> str:
    layout = problem.layout
    names = [name for name, entries in layout.index.items() if edge[entries].any()]
    causes, doubt = [], ""
    if "ma" in names:
        causes.append("the moving average has a root on the unit circle")
    if names != ["ma"]:
        causes.append("lagged variances and covariances are so collinear that their weights offset")
        doubt = "The errors of the variances' other terms tend to be too small. "
    return (
        f"On a bound of invertibility: the likelihood rises along a ridge in {listed(names)}, "
        f"where {' and '.join(causes)}. Further on, the recursion would magnify small errors, so "
        f"the search stops here, and those entries have no standard error. {doubt}Use a simpler "
        "model, or fit_map() or sample(), whose priors bound the ridge."
    )


@single_threaded
def estimate(
    problem: Problem,
    method: str,
    cov: str,
    optimizer: str = "auto",
    max_iterations: int = 1000,
    restarts: int = 0,
    seed: int | None = None,
) -> Estimate:
    """Maximise the log likelihood plus the problem's log prior."""
    standard_errors.check_kind(cov, problem)
    check_size(problem)
    if optimizer not in ("auto", "bhhh"):
        raise ValueError(f'optimizer must be "auto" or "bhhh", not {optimizer!r}.')
    problem = clear_of_walls(problem)
    search = Search(options={"plain": optimizer == "bhhh", "max_iterations": max_iterations})
    tops = [search.best(problem)]
    tops += [top for top in search.restarts(problem, restarts, seed) if top.converged]
    top = max(tops, key=lambda top: (round(top.value, 6), top.converged))
    top.other_maxima = maxima.rivals(top, tops)
    objective = search.objective(problem) if top.strict else Objective(problem, strict=False)
    notes = maxima.notes(top)
    matrix, lost = standard_errors.covariance(objective, top, cov)
    on_bound, theta = bounds.pinned(problem, top.v)[problem.free], objective.theta(top.v)
    variances = matrix.diagonal().copy()
    if cov == "robust":
        prior = standard_errors.prior_precision(objective, top)
        correction = leverage.correction(problem, theta, problem.k, prior)
        correction.add_to(problem.free, variances, matrix)
        notes += correction.notes(problem.labels)
    result = assemble(problem, theta, method, cov, variances, matrix, on_bound, lost, [top], notes)
    edge = objective.on_edge(top.v)
    if not edge.any():
        return result
    note = _edge_note(problem, edge) + f" {_LEVELLED}" * top.stalled
    return withheld(result, edge[problem.free], [Note(note)], EDGE)
