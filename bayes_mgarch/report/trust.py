"""How far to trust the figures, in one plain sentence."""

from collections.abc import Iterator, Sequence

import pandas as pd

from bayes_mgarch.statistics.coverage import christoffersen, kupiec
from bayes_mgarch.support.notes import Finding, Note, warnings_among
from bayes_mgarch.support.wording import counted

# The size of the tests of the record of breaches.
_TEST_SIZE = 0.05
# If fewer breaches than this are expected, their count tells little.
_LEAST_EXPECTED = 5
_MEANINGS = {
    Finding.PRIOR_CONFLICT: (
        "the prior, which is what was assumed beforehand, conflicts with the data{for_subject}"
    ),
    Finding.SEVERAL_MODES: "the data support {subject} distinct sets of parameters (modes)",
    Finding.SEVERAL_MAXIMA: (
        "more than one set of parameters fits the data{for_subject} (several maxima)"
    ),
    Finding.STALE: "the estimates are out of date for the latest data",
    Finding.NOT_STATIONARY: "volatility has no long-run level, so far forecasts drift upward",
}


def _of_estimation(notes: Sequence[Note], converged: bool) -> Iterator[str]:
    """A clause for each warning that has plain words, and one that counts the others."""
    unexplained = 0
    for note in notes:
        if note.finding in _MEANINGS:
            for_subject = f" for {note.subject}" if note.subject else ""
            yield _MEANINGS[note.finding].format(subject=note.subject, for_subject=for_subject)
        else:
            unexplained += 1
    if unexplained and converged:
        yield f"the estimation left {counted(unexplained, 'technical warning')} (see Estimates)"


def _of_record(breaches: pd.Series | None, level: float) -> Iterator[str]:
    """A clause for each way in which the breaches of the value at risk give cause for doubt."""
    if breaches is None:
        yield "the value at risk has no record to check it against"
        return
    expected = level * len(breaches)
    if kupiec(breaches, level).pvalue < _TEST_SIZE:
        how = "more" if breaches.sum() > expected else "less"
        yield f"losses passed the value at risk {how} often than they should"
    elif expected < _LEAST_EXPECTED:
        yield "the history is too short to check the value at risk"
    if christoffersen(breaches, level)[0].pvalue < _TEST_SIZE:
        yield "a breach of the value at risk changed the chance of another straight after it"


def trust(
    method: str, converged: bool, notes: Sequence[str], breaches: pd.Series | None, level: float
) -> tuple[str, str]:
    """The sentence, and its kind: "passed", "warning" or "failed".

    `method` is that of a point fit, or "sampler".
    """
    faults, notes = [], warnings_among(notes)
    if not converged:
        what = "sampler" if method == "sampler" else "search for the best estimates"
        faults.append(f"the {what} did not converge, so another run may give other figures")
    if any(note.finding is Finding.SPIKE for note in notes):
        faults.append("the estimates describe a run of equal returns, and not the market")
    doubts = ["the parameters were given, not estimated"] if method == "fixed" else []
    doubts += [*_of_estimation(notes, converged), *_of_record(breaches, level)]
    reasons = "; ".join(dict.fromkeys(faults + doubts))
    if faults:
        return f"Do not rely on these figures: {reasons}.", "failed"
    if doubts:
        return f"Use these figures with care: {reasons}.", "warning"
    return (
        "These figures can be used as long as markets behave as they did in this history: the "
        "estimation converged, and losses passed the value at risk about as often as they should.",
        "passed",
    )
