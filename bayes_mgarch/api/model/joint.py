"""From a model to a fit of all of its parameters at once.

Each fit gets a copy of the problem, so that it holds none of the search's working memory.
"""

from dataclasses import replace
from typing import Any

from bayes_mgarch.analysis.diagnostics.fit_warnings import reviewed, reviewed_draws
from bayes_mgarch.api.fits.point import PointFit, without_errors
from bayes_mgarch.api.fits.posterior import Posterior
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.likelihood.value_checks import check_defined, completed
from bayes_mgarch.core.panel.options import joint
from bayes_mgarch.inference.mle.cautions import on_invertibility
from bayes_mgarch.inference.mle.estimate import estimate
from bayes_mgarch.inference.sampling import nuts
from bayes_mgarch.inference.sampling.draws import Settings
from bayes_mgarch.inference.sampling.foreign_draws import read_draws
from bayes_mgarch.support.checks import check_count
from bayes_mgarch.support.errors import warn
from bayes_mgarch.support.notes import Note, Severity

_NO_HESSIAN = Note(
    "The innovation's density may have a kink, where the likelihood has no Hessian. The standard "
    "errors come from the outer product of the scores, and hold only if that density is right.",
    severity=Severity.REMARK,
)


def warned[F: (PointFit, Posterior)](fit: F) -> F:
    """The fit, after a warning for each of its notes that is more than a remark."""
    for note in fit.notes:
        warn(note)
    return fit


def point_fit(
    problem: Problem,
    method: str,
    cov: str,
    optimizer: str,
    max_iterations: int,
    restarts: int,
    seed: int | None,
) -> PointFit:
    """The work of `Model.fit_mle` and `fit_map`, for the `method` "mle" or "map"."""
    searched = joint(problem).without_priors() if method == "mle" else replace(joint(problem))
    max_iterations = check_count("max_iterations", max_iterations, 10**6)
    restarts = check_count("restarts", restarts, 10**4, least=0)
    remarks = []
    if problem.spec.dist.may_have_kinks and cov in ("robust", "hessian"):
        cov, remarks = "opg", [_NO_HESSIAN]
    found = estimate(searched, method, cov, optimizer, max_iterations, restarts, seed)
    found = replace(found, notes=[*found.notes, *remarks])
    return warned(PointFit(replace(problem), reviewed(searched, found)))


def at_given_values(problem: Problem, params: Any) -> PointFit:
    """The work of `Model.fix`."""
    problem = replace(problem)
    theta = completed(problem, problem.layout.read(params, problem.data.coords, "fix"))
    check_defined(problem, theta)
    given = without_errors(theta, int(problem.free.sum()))
    return warned(PointFit(problem, replace(given, notes=[*on_invertibility(problem, theta)])))


def posterior(
    problem: Problem, settings: Settings, cores: int | None, progress: bool | None
) -> Posterior:
    """The work of `Model.sample`."""
    problem, notes = nuts.with_proper_posterior(replace(joint(problem)))
    found = nuts.sample(problem, settings, cores, progress)
    found = reviewed_draws(problem, replace(found, notes=notes + found.notes))
    return warned(Posterior(replace(problem), found))


def from_draws(problem: Problem, draws: Any) -> Posterior:
    """The work of `Model.posterior_from`."""
    problem = replace(joint(problem))
    return warned(Posterior(problem, reviewed_draws(problem, read_draws(problem, draws))))


def with_proper_posterior(problem: Problem) -> Problem:
    """The problem for another sampler. It warns of each flat prior that had to be replaced."""
    problem, notes = nuts.with_proper_posterior(replace(joint(problem)))
    for note in notes:
        warn(note)
    return problem
