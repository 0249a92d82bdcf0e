"""Point estimates by the joint likelihood, with all that is known about how far to trust them."""

from dataclasses import dataclass, field, replace

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters import signs
from bayes_mgarch.inference.mle import bounds, leverage, maxima, standard_errors
from bayes_mgarch.inference.mle.bhhh import STALL_GAIN, STALL_STEPS, OptimizeResult
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.search import Search, clear_of_walls
from bayes_mgarch.support.notes import Note, Severity
from bayes_mgarch.support.threads import single_threaded
from bayes_mgarch.support.wording import listed

# Each step of the optimiser costs the cube of this number, and each Hessian this many gradients.
MAX_JOINT_PARAMETERS = 1000
# The flags that a summary shows beside an entry. Saved fits hold these words.
BOUND = "on a bound"
SUM_ON_BOUND = "sum on a bound"
UNIDENTIFIED = "not identified"
EDGE = "on the edge"
# Runs whose log likelihoods agree to this many decimals tie, and one that converged wins.
_TIE_DECIMALS = 6


@dataclass(frozen=True)
class Estimate:
    """A point estimate. All arrays but theta run over the free entries, and a standard error that
    is not valid is NaN."""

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
    """Refuse joint estimation of no parameters, or of too many."""
    count = int(problem.free.sum())
    if count == 0:
        raise ValueError("Every parameter is fixed, so nothing is left to estimate. Use fix().")
    if count > MAX_JOINT_PARAMETERS:
        raise ValueError(
            f"The model has {count} free parameters; the limit for joint estimation is "
            f"{MAX_JOINT_PARAMETERS}. Use CCC() or DCC() with fit_two_step(), or fewer series."
        )


def _notes_on_flags(labels: np.ndarray, flags: np.ndarray) -> list[Note]:
    """One note for each kind of flag that occurs. Both arrays run over the free entries."""
    wording = {
        BOUND: (
            "On a bound of the constraints: {}. No standard error is valid there, and the others "
            "are widened to allow for it.",
            'For intervals that respect the bound, use conf_int(method="bootstrap") or sample().',
            "For intervals that respect the bound, use --method nuts.",
        ),
        SUM_ON_BOUND: (
            "On a bound of the constraints: the persistence that {} add up to is 1, so there is no "
            "long-run level. Each keeps a standard error, widened to allow for the bound.",
            'constraints="positive" lets a variance\'s persistence pass 1.',
            "--volatility \"GARCH(constraints='positive')\" lets a variance's persistence pass 1.",
        ),
        UNIDENTIFIED: (
            "The Hessian is singular along {}: the data do not identify them, so they have no "
            "standard error.",
            "Use a simpler model, fix some with fixed=, or use sample(), whose priors bound them.",
            "Use a simpler model, --fixed, or --method nuts, whose priors bound them.",
        ),
    }
    return [
        Note(text.format(named), advice, command_line=command_line, parameter=named)
        for flag, (text, advice, command_line) in wording.items()
        if (named := listed(labels[flags == flag]))
    ]


def assemble(
    problem: Problem,
    theta: np.ndarray,
    method: str,
    cov: str,
    variances: np.ndarray,
    matrix: np.ndarray | None,
    on_bound: np.ndarray,
    unidentified: np.ndarray,
    runs: list[OptimizeResult],
    notes: list[str],
) -> Estimate:
    """An `Estimate` without the standard errors that are not valid, and with notes that say why.

    `variances`, their covariance `matrix` and the two masks run over the free entries. `runs` are
    the optimiser's results that make up the estimate: one for a joint fit, and several for a
    two-step fit.
    """
    unidentified = (unidentified | ~(variances > 0)) & ~on_bound
    converged = all(run.converged for run in runs)
    distance = max((run.gain for run in runs), default=0.0) ** 0.5
    history = [step for run in runs for step in run.history]
    invalid, notes = on_bound | unidentified | (not converged), list(notes)
    if not converged:
        note = Note(
            f"The optimiser did not converge in {len(history)} iterations: the maximum seems "
            f"to be {distance:.2g} standard errors away, so no errors are given.",
            "Try restarts=, a higher max_iterations=, a simpler model, or sample().",
            command_line="Try --restarts, --max-iterations, a simpler model, or --method nuts.",
            severity=Severity.FAILURE,
        )
        notes.append(note)
    flags = np.full(len(theta), "", dtype=object)
    for entries in bounds.full_sums(problem, theta):
        flags[entries] = SUM_ON_BOUND
    flags = flags[problem.free]
    flags[unidentified & converged], flags[on_bound] = UNIDENTIFIED, BOUND
    notes += _notes_on_flags(problem.labels[problem.free], flags)
    if matrix is not None and invalid.any():
        matrix = np.where(invalid[:, None] | invalid, np.nan, matrix)
    std_err = np.sqrt(np.where(invalid, np.nan, variances))
    if problem.signless:
        errors = np.full(len(theta), np.nan)
        errors[problem.free] = std_err
        factors = signs.of_estimate(problem.layout, problem.signless, theta, errors)
        theta, of_free = factors * theta, factors[problem.free]
        matrix = None if matrix is None else matrix * np.outer(of_free, of_free)
    return Estimate(
        theta, method, cov, std_err, matrix, flags.tolist(), converged, distance, history, notes
    )


def withheld(
    estimate: Estimate, entries: np.ndarray, notes: list[Note], flag: str = UNIDENTIFIED
) -> Estimate:
    """The estimate without the errors of `entries`, a mask of the free entries, and with these
    notes added."""
    matrix = estimate.covariance
    return replace(
        estimate,
        std_err=np.where(entries, np.nan, estimate.std_err),
        covariance=None if matrix is None else np.where(entries[:, None] | entries, np.nan, matrix),
        flags=[flag if x else old for old, x in zip(estimate.flags, entries, strict=True)],
        notes=[*estimate.notes, *notes],
    )


def _edge_note(problem: Problem, edge: np.ndarray, stalled: bool) -> Note:
    """The note on the entries in the mask `edge`, which the edge of invertibility holds back."""
    names = [name for name, entries in problem.layout.index.items() if edge[entries].any()]
    causes, doubts = [], ""
    if "ma" in names:
        causes.append("the moving average has a root on the unit circle")
    if names != ["ma"]:
        causes.append("lagged variances and covariances are so collinear that their weights offset")
        doubts += " The errors of the variances' other terms tend to be too small."
    if stalled:
        doubts += (
            " The gradient is not yet zero: the search counts as converged because its last "
            f"{STALL_STEPS} steps gained less than {STALL_GAIN} in log likelihood."
        )
    return Note(
        f"On a bound of invertibility: the likelihood rises along a ridge in {listed(names)}, "
        f"where {' and '.join(causes)}. Further on, the recursion would magnify small errors, so "
        f"the search stops here, and those entries have no standard error.{doubts}",
        "Use a simpler model, or fit_map() or sample(), whose priors bound the ridge.",
        command_line="Use a simpler model, or --method nuts, whose priors bound the ridge.",
        parameter=listed(names),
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
    """Maximise the log likelihood plus the problem's log prior, and compute the standard errors.

    `method` is only recorded. The other arguments are those of `Model.fit_mle`.
    """
    standard_errors.check_kind(cov, problem)
    check_size(problem)
    if optimizer not in ("auto", "bhhh"):
        raise ValueError(f'optimizer must be "auto" or "bhhh", not {optimizer!r}.')
    problem = clear_of_walls(problem)
    search = Search(options={"plain": optimizer == "bhhh", "max_iterations": max_iterations})
    runs = [search.best(problem)]
    runs += [run for run in search.restarts(problem, restarts, seed) if run.converged]
    best = max(runs, key=lambda run: (round(run.value, _TIE_DECIMALS), run.converged))
    best.other_maxima = maxima.lower_maxima(best, runs)
    objective = search.objective(problem) if best.strict else Objective(problem, strict=False)
    matrix, unidentified = standard_errors.covariance(objective, best, cov)
    theta, variances, notes = objective.theta(best.v), matrix.diagonal().copy(), maxima.notes(best)
    if cov == "robust":
        prior = standard_errors.prior_precision(objective, best)
        correction = leverage.correction(problem, theta, problem.k, prior)
        correction.add_to(problem.free, variances, matrix)
        notes += correction.notes(problem.labels)
    masks = bounds.pinned(problem, best.v)[problem.free], unidentified
    result = assemble(problem, theta, method, cov, variances, matrix, *masks, [best], notes)
    if not (edge := objective.on_edge(best.v)).any():
        return result
    return withheld(result, edge[problem.free], [_edge_note(problem, edge, best.stalled)], EDGE)
