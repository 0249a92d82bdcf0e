"""Point estimates by the joint likelihood, with all that is known about how far to trust them."""

from dataclasses import dataclass, field

import numpy as np

from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.mle import standard_errors
from bayes_mgarch.mle.bhhh import Climb
from bayes_mgarch.mle.objective import Objective
from bayes_mgarch.mle.search import Search
from bayes_mgarch.support.threads import single_threaded
from bayes_mgarch.support.wording import listed

MAX_JOINT_PARAMETERS = 1000
BOUND, UNIDENTIFIED = "on a bound", "not identified"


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
    tops: list[Climb],
    notes: list[str],
) -> Estimate:
    """Blank the errors that are not valid, and say why."""
    labels, lost = problem.labels[problem.free], (lost | ~(variances > 0)) & ~on_bound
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
            f"On a bound of the constraints: {listed(labels[on_bound])}. No standard error is "
            "valid there, and the others are widened to allow for it. For intervals that respect "
            "the bound, use sample()."
        )
    if lost.any() and converged:
        notes.append(
            f"The Hessian is singular along {listed(labels[lost])}: the data do not identify "
            "them, so they have no standard error. Use a simpler model, or fix some with fixed=."
        )
    if matrix is not None:
        matrix = np.where(invalid[:, None] | invalid, np.nan, matrix)
    flags = np.where(on_bound, BOUND, np.where(lost & converged, UNIDENTIFIED, "")).tolist()
    std_err = np.sqrt(np.where(invalid, np.nan, variances))
    return Estimate(
        theta, method, cov, std_err, matrix, flags, converged, gain**0.5, history, notes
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
    search = Search(options={"plain": optimizer == "bhhh", "max_iterations": max_iterations})
    tops = [search.best(problem), *search.restarts(problem, restarts, seed)]
    finished = [top for top in tops if top.converged] or tops[:1]
    top, notes = max(finished, key=lambda top: round(top.value, 6)), []
    heights = np.sort([other.value for other in finished])[::-1]
    if len(distinct := heights[np.diff(heights, prepend=np.inf) < -1e-2]) > 1:
        notes.append(
            f"The restarts found {len(distinct)} different maxima, at "
            f"{listed(np.char.mod('%.2f', distinct))}. The highest is reported; its standard "
            "errors describe that one alone."
        )
    matrix, lost = standard_errors.covariance(Objective(problem), top, cov)
    on_bound, theta = problem.transform.on_bound(top.v)[1][problem.free], problem.theta(top.v)
    return assemble(
        problem, theta, method, cov, matrix.diagonal(), matrix, on_bound, lost, [top], notes
    )
