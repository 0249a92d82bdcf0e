"""The many-series engine's two-step estimate, with errors that carry step one into step two.

To first order, an estimate's error is a sum over dates of each date's influence. Influences pass
from the margins and the target into step two by the chain rule, and their sum of squares is the
variance (Engle and Sheppard 2001). `mle.two_step` does the same on the joint likelihood's graph,
which also takes margins that are coupled, but neither gaps nor hundreds of series.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.core.panel.problem import MarginProblem, Panel, Shared
from bayes_mgarch.inference.mle import leverage, maxima
from bayes_mgarch.inference.mle.estimate import BOUND, UNIDENTIFIED
from bayes_mgarch.inference.mle.target_errors import narrowed
from bayes_mgarch.inference.mle.two_step import note_on_likelihoods
from bayes_mgarch.inference.sampling.draws import Settings
from bayes_mgarch.inference.two_step import target as targets
from bayes_mgarch.inference.two_step.first_step import FirstStep, fit_margin
from bayes_mgarch.inference.two_step.second_step import Optimum, SecondStep
from bayes_mgarch.support.notes import Note, Severity
from bayes_mgarch.support.threads import single_threaded
from bayes_mgarch.support.wording import listed
from bayes_mgarch.support.workers import spread

# An adjustment to a correlation gets a note if it shows in the second decimal.
_NOTICEABLE_CHANGE = 0.01
# A correlation above this is 1 but for the optimiser's tolerance.
_COLLINEAR = 1 - 1e-7


@dataclass(frozen=True)
class Result:
    """A point estimate, given values or a posterior."""

    # "two-step", "fixed" or "cut".
    method: str
    # The parameters but `corr`: (entry,), or (chain, draw, entry) for a posterior.
    theta: np.ndarray
    # The values of `corr` (count, k, k). A posterior's draws take them in turn.
    targets: np.ndarray
    composite: bool = False
    shrink: bool = False
    converged: bool = True
    notes: list[str] = field(default_factory=list)
    # By free entry: std_err and note, or a posterior's checks on convergence.
    table: pd.DataFrame | None = None
    target_std_err: np.ndarray | None = None
    # Each date's influence on the free entries, and what that misses. Neither is saved.
    influence: np.ndarray | None = None
    correction: leverage.Correction | None = None
    settings: Settings | None = None
    # The covariance of the estimates, with those of `corr`, for a few series.
    covariance: np.ndarray | None = None

    @property
    def cov(self) -> str:
        """The kind of its standard errors, as an `Estimate` names it."""
        if self.method == "fixed":
            return "none"
        options = {"composite": self.composite, "shrunk": self.shrink}
        return ", ".join(["two-step", *(word for word, is_on in options.items() if is_on)])


@dataclass(frozen=True)
class BothSteps:
    """Step two's optimum, and how the errors of step one reach it."""

    theta: np.ndarray
    second: SecondStep
    optimum: Optimum
    # For each margin, the derivatives of step two's moving logits in its free parameters.
    responses: list[np.ndarray]
    # Each date's influence on those logits, by all routes.
    influence: np.ndarray
    notes: list[str]

    @property
    def for_target(self) -> Shared:
        """The dynamics for the target's error, with the persistence raised to allow for its own."""
        u, moving, names = self.optimum.u, self.optimum.moving, self.second.names
        shared, slopes = self.second.shared(u), self.second.jacobian(u)
        of_sum = slopes[np.isin(names, ["dcc_a", "dcc_b"])].sum(axis=0)[moving] @ self.influence
        gap = narrowed(1 - shared.persistence, of_sum @ of_sum)
        return replace(shared, dcc_b=1 - shared.dcc_a - gap)


def _notes_on_target(panel: Panel, z: np.ndarray) -> list[str]:
    """Notes on correlations that are not the sample's own. Collinear returns are refused."""
    corr, series, notes = targets.sample_correlation(z), panel.data.series, list[str]()
    if len(twins := np.argwhere(np.triu(np.abs(corr) > _COLLINEAR, 1))):
        first, other = (series[i] for i in twins[0])
        raise ValueError(f"Column {other!r} is collinear with {first!r}. Leave one of them out.")
    if panel.target is not None:
        return []
    if not panel.has_gaps:
        y = panel.data.y - panel.data.y.mean(axis=1, keepdims=True)
        if not targets.is_definite(targets.sample_correlation(y.T)):
            raise ValueError(
                "Some columns are collinear, as a portfolio is with its parts. Leave those out."
            )
        return []
    if len(apart := np.argwhere(np.triu(np.isnan(corr), 1))):
        problem = (
            f"These pairs share fewer than {targets.LEAST_OVERLAP} observations, so their "
            "correlations are inferred from those of the other series: "
            f"{listed([f'{series[i]}:{series[j]}' for i, j in apart])}."
        )
        notes.append(Note(problem, parameter="corr"))
    moved = np.abs(targets.estimate_target(z, shrink=False) - corr) > _NOTICEABLE_CHANGE
    if moved.any():
        lengths = np.isfinite(z).sum(axis=0)
        shorter = np.flatnonzero((moved & (lengths[:, None] <= lengths)).any(axis=1))
        note = Note(
            "Each pair's correlation comes from the observations that it shares, and together "
            "they give no sound correlation matrix. Those of these series were adjusted by "
            f"more than {_NOTICEABLE_CHANGE}: {listed([series[i] for i in shorter])}.",
            "Use their correlations with care, or leave those series out.",
            parameter="corr",
        )
        notes.append(note)
    return notes


def both_steps(
    panel: Panel,
    margins: list[MarginProblem],
    first: list[FirstStep],
    composite: bool,
    shrink: bool,
) -> BothSteps:
    """Run step two on the results of step one."""
    theta, z = panel.held.copy(), np.full((panel.k, len(panel.data)), np.nan).T
    for margin, found, own in zip(margins, first, z.T, strict=True):
        own[margin.modelled] = found.z
        theta[margin.entries[margin.entries >= 0]] = found.theta[margin.entries >= 0]
    notes = [*dict.fromkeys(note for found in first for note in found.notes)]
    notes += _notes_on_target(panel, z)
    second = SecondStep(panel, z, composite, shrink)
    optimum = second.maximum()
    theta[[panel.shared[name] for name in second.names]] = second.values(optimum.u)

    in_z, through_target = second.cross_derivatives(optimum)
    inverse, responses = np.linalg.inv(optimum.curvature), []
    influence = inverse @ (optimum.scores + through_target)
    for i, (margin, found) in enumerate(zip(margins, first, strict=True)):
        responses.append(inverse @ in_z[:, margin.modelled, i] @ found.slopes.T)
        influence[:, margin.modelled] += responses[-1] @ found.influence
    return BothSteps(theta, second, optimum, responses, influence, notes)


def _notes(panel: Panel, first: list[FirstStep], optimum: Optimum, flags: pd.Series) -> list[str]:
    """Notes on the searches, and on the parameters that these `flags` leave without an error."""
    margins, notes = list(zip(panel.data.series, first, strict=True)), list[str]()
    stuck = [name for name, found in margins if not found.converged]
    if not optimum.converged:
        stuck.append("the correlation step")
    if stuck:
        note = Note(
            f"The optimiser did not converge for {listed(stuck)}, so no standard errors are "
            "given there.",
            "Use a simpler model, leave those series out, or use sample_two_step().",
            command_line="Use a simpler model, or leave those series out.",
            severity=Severity.FAILURE,
        )
        notes.append(note)
    if torn := [name for name, found in margins if found.has_other_maxima]:
        notes.append(maxima.note_on_margins(torn))
    for flag, words in [(BOUND, "On a bound of the constraints"), (UNIDENTIFIED, "Not identified")]:
        if names := listed(flags.index[flags == flag].tolist()):
            note = Note(
                f"{words}: {names}. No standard error is valid there.",
                "For intervals, use sample_two_step().",
                command_line="In Python, sample_two_step() gives intervals.",
                parameter=names,
            )
            notes.append(note)
    return notes + note_on_likelihoods(panel.k) if "dcc_a" in flags else notes


@single_threaded
def estimate(
    panel: Panel, composite: bool, shrink: bool, cores: int | None = None, client: Any = None
) -> Result:
    """Both steps by maximum likelihood. The margins are spread over `cores` or a Dask `client`."""
    panel = panel.without_priors()
    tasks = dict(enumerate(panel.margins))
    done = dict(spread(fit_margin, (bool(panel.copula), panel.k), tasks, cores, client))
    first = [done[i] for i in range(panel.k)]
    steps = both_steps(panel, panel.margins, first, composite, shrink)
    second, optimum, place = steps.second, steps.optimum, np.cumsum(panel.free) - 1

    influence, parts = np.zeros((panel.free.sum(), len(panel.data))), []
    flags, stuck = np.full(len(influence), "", dtype=object), np.zeros(len(influence), dtype=bool)
    for margin, found in zip(panel.margins, first, strict=True):
        assert found.correction is not None
        own = place[margin.entries[margin.problem.free]]
        influence[np.ix_(own, margin.modelled)] = found.influence
        flags[own], stuck[own] = found.flags, not found.converged
        parts.append(found.correction.placed(margin.entries, margin.modelled, len(panel.data)))
    own = place[[panel.shared[name] for name in second.names]]
    influence[own] = second.jacobian(optimum.u)[:, optimum.moving] @ steps.influence
    flags[own] = np.select([optimum.on_bound, optimum.lost], [BOUND, UNIDENTIFIED], "")
    stuck[own] = not optimum.converged

    variances = np.vecdot(influence, influence)
    correction = leverage.Correction.joined(parts, len(panel.data))
    correction.add_to(panel.free, variances, None)
    flags[~(variances > 0) & (flags == "")] = UNIDENTIFIED
    std_err = np.where((flags != "") | stuck, np.nan, np.sqrt(variances))
    table = pd.DataFrame({"std_err": std_err, "note": flags.astype(str)}, panel.labels[panel.free])
    x, target, *_ = second.sample((shared := steps.for_target).nu)
    notes = steps.notes + correction.notes(panel.labels)
    return Result(
        "two-step",
        steps.theta,
        target[None],
        composite,
        shrink,
        optimum.converged and all(found.converged for found in first),
        notes + _notes(panel, first, optimum, table["note"]),
        table,
        targets.target_std_err(x, target, shared) if panel.target is None else None,
        influence,
        correction,
    )
