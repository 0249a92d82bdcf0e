"""Both steps of a panel, with errors that carry step one into step two, as in `mle.two_step`."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.core.panel.problem import MarginProblem, Panel, Shared
from bayes_mgarch.inference.mle import maxima
from bayes_mgarch.inference.mle.estimate import BOUND, UNIDENTIFIED
from bayes_mgarch.inference.mle.target_errors import narrowed
from bayes_mgarch.inference.mle.two_step import note_on_likelihoods
from bayes_mgarch.inference.sampling.draws import Settings
from bayes_mgarch.inference.two_step import target as targets
from bayes_mgarch.inference.two_step.first_step import FirstStep, fit_margin
from bayes_mgarch.inference.two_step.second_step import SecondStep, Top
from bayes_mgarch.support.notes import Note
from bayes_mgarch.support.threads import single_threaded
from bayes_mgarch.support.wording import listed
from bayes_mgarch.support.workers import spread

# An adjustment to a correlation gets a note if it shows in the second decimal.
_NOTICEABLE_CHANGE = 0.01


@dataclass(frozen=True)
class Result:
    """A point estimate, given values or a posterior."""

    method: str
    # (entry,) or (chain, draw, entry).
    theta: np.ndarray
    # (count, k, k). A posterior's draws take these in turn.
    targets: np.ndarray
    composite: bool = False
    shrink: bool = False
    converged: bool = True
    notes: list[str] = field(default_factory=list)
    # By free entry: std_err and note, or a posterior's checks on convergence.
    table: pd.DataFrame | None = None
    target_std_err: np.ndarray | None = None
    # Each row's effect on the free entries. It is not saved.
    influence: np.ndarray | None = None
    settings: Settings | None = None

    @property
    def cov(self) -> str:
        """The kind of its standard errors, as an `Estimate` names it."""
        if self.method == "fixed":
            return "none"
        options = {"composite": self.composite, "shrunk": self.shrink}
        return ", ".join(["two-step", *(word for word, is_on in options.items() if is_on)])


@dataclass(frozen=True)
class BothSteps:
    theta: np.ndarray
    second: SecondStep
    top: Top
    # For each margin, how step two's moving coordinates follow its free entries.
    responses: list[np.ndarray]
    # Each row's effect on those coordinates, by all routes.
    influence: np.ndarray
    notes: list[str]

    @property
    def for_target(self) -> Shared:
        """The dynamics that set the target's error, which allow for their own error."""
        second, top = self.second, self.top
        shared, in_sum = second.shared(top.u), [name != "nu" for name in second.names]
        of_sum = second.jacobian(top.u)[in_sum].sum(axis=0)[top.moving] @ self.influence
        gap = narrowed(1 - shared.persistence, of_sum @ of_sum)
        return replace(shared, dcc_b=1 - shared.dcc_a - gap)


def _notes_on_target(panel: Panel, scores: np.ndarray) -> list[str]:
    """It refuses returns that are collinear."""
    corr, series, notes = targets.sample_correlation(scores), panel.data.series, []
    if len(twins := np.argwhere(np.triu(np.abs(corr) > 1 - 1e-7, 1))):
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
        pairs = listed([f"{series[i]}:{series[j]}" for i, j in apart])
        notes.append(
            Note(
                f"These pairs share fewer than {targets.LEAST_OVERLAP} observations, so their "
                f"correlations are inferred from those of the other series: {pairs}.",
                parameter="corr",
            )
        )
    moved = np.abs(targets.estimate_target(scores, shrink=False) - corr) > _NOTICEABLE_CHANGE
    if moved.any():
        lengths = np.isfinite(scores).sum(axis=0)
        shorter = np.flatnonzero((moved & (lengths[:, None] <= lengths)).any(axis=1))
        notes.append(
            Note(
                "Each pair's correlation comes from the observations that it shares, and together "
                "they give no sound correlation matrix. Those of these series were adjusted by "
                f"more than {_NOTICEABLE_CHANGE}: {listed([series[i] for i in shorter])}.",
                "Use their correlations with care, or leave those series out.",
                parameter="corr",
            )
        )
    return notes


def both_steps(
    panel: Panel,
    margins: list[MarginProblem],
    first: list[FirstStep],
    composite: bool,
    shrink: bool,
) -> BothSteps:
    """Step two, after this step one."""
    theta, scores = panel.held.copy(), np.full((panel.k, len(panel.data)), np.nan).T
    for margin, found, z in zip(margins, first, scores.T, strict=True):
        z[margin.modelled] = found.z
        theta[margin.entries[margin.entries >= 0]] = found.theta[margin.entries >= 0]
    notes = [*dict.fromkeys(note for found in first for note in found.notes)]
    notes += _notes_on_target(panel, scores)
    second = SecondStep(panel, scores, composite, shrink)
    top = second.maximum()
    theta[[panel.shared[name] for name in second.names]] = second.values(top.u)

    with_scores, through_target = second.cross(top)
    inverse, responses = np.linalg.inv(top.curvature), []
    influence = inverse @ (top.scores + through_target)
    for i, (margin, found) in enumerate(zip(margins, first, strict=True)):
        responses.append(inverse @ with_scores[:, margin.modelled, i] @ found.slopes.T)
        influence[:, margin.modelled] += responses[-1] @ found.influence
    return BothSteps(theta, second, top, responses, influence, notes)


def _notes(panel: Panel, first: list[FirstStep], top: Top, flags: pd.Series) -> list[str]:
    margins, notes = list(zip(panel.data.series, first, strict=True)), []
    stuck = [name for name, found in margins if not found.converged]
    if stuck := stuck + ["the correlation step"] * (not top.converged):
        notes.append(
            f"The optimiser did not converge for {listed(stuck)}, so no errors are given there. "
            "Use a simpler model, leave those series out, or use sample_two_step()."
        )
    if torn := [name for name, found in margins if found.has_rivals]:
        notes.append(maxima.note_on_margins(torn))
    for flag, words in [(BOUND, "On a bound of the constraints"), (UNIDENTIFIED, "Not identified")]:
        if (flags == flag).any():
            notes.append(
                f"{words}: {listed(flags.index[flags == flag].tolist())}. No standard error is "
                "valid there. For intervals, use sample_two_step()."
            )
    return notes + note_on_likelihoods(panel.k) * ("dcc_a" in flags)


@single_threaded
def estimate(
    panel: Panel, composite: bool, shrink: bool, cores: int | None = None, client: Any = None
) -> Result:
    panel = panel.without_priors()
    tasks = dict(enumerate(panel.margins))
    done = dict(spread(fit_margin, bool(panel.copula), tasks, cores, client))
    first = [done[i] for i in range(panel.k)]
    steps = both_steps(panel, panel.margins, first, composite, shrink)
    second, top, place = steps.second, steps.top, np.cumsum(panel.free) - 1

    influence = np.zeros((panel.free.sum(), len(panel.data)))
    on_bound, lost, stuck = np.zeros((3, len(influence)), dtype=bool)
    for margin, found in zip(panel.margins, first, strict=True):
        own = place[margin.entries[margin.problem.free]]
        influence[np.ix_(own, margin.modelled)] = found.influence
        on_bound[own], lost[own], stuck[own] = found.on_bound, found.lost, not found.converged
    own = place[[panel.shared[name] for name in second.names]]
    influence[own] = second.jacobian(top.u)[:, top.moving] @ steps.influence
    on_bound[own], lost[own], stuck[own] = top.on_bound, top.lost, not top.converged

    std_err = np.sqrt(np.vecdot(influence, influence))
    lost |= ~(std_err > 0)
    columns = {
        "std_err": np.where(on_bound | lost | stuck, np.nan, std_err),
        "note": np.select([on_bound, lost], [BOUND, UNIDENTIFIED], ""),
    }
    table, shared = pd.DataFrame(columns, panel.labels[panel.free]), steps.for_target
    x, target, _ = second.inputs(shared.nu)
    return Result(
        "two-step",
        steps.theta,
        target[None],
        composite,
        shrink,
        top.converged and all(found.converged for found in first),
        steps.notes + _notes(panel, first, top, table["note"]),
        table,
        targets.target_std_err(x, target, shared) if panel.target is None else None,
        influence,
    )
