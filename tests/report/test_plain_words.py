"""The report's reader gets what is the matter in plain words, and no advice in code."""

import pickle

import numpy as np
import pandas as pd
import pytest

import bayes_mgarch as bm
from bayes_mgarch.report.markup import paragraphs
from bayes_mgarch.report.trust import trust
from bayes_mgarch.support.errors import warn
from bayes_mgarch.support.notes import Finding, Note, Severity, labelled, restored

AS_EXPECTED = pd.Series(np.arange(1000) % 100 == 50)


def test_advice_is_left_out_of_a_note_and_of_an_error():
    note = Note("It is 0.5. See above.", "For intervals, use sample().")
    assert paragraphs([note, bm.UndefinedError(note)]) == 2 * f'<p class="note">{note.problem}</p>'


def test_the_notes_of_an_earlier_release_become_records():
    texts = ["Two maxima, at -3.5. One is shown. restarts= searches further; it is slow.", "Fine."]
    texts.append("With many series, the full likelihood lets correlations move far less.")
    several, plain, remark = notes = restored({"notes": texts})
    assert notes == texts
    assert (several.problem, plain.problem) == ("Two maxima, at -3.5. One is shown.", "Fine.")
    assert (several.severity, remark.severity) == (Severity.WARNING, Severity.REMARK)


@pytest.mark.filterwarnings("error")
def test_a_standing_remark_is_no_warning():
    remark = Note("True of every such fit.", severity=Severity.REMARK)
    warn(remark)
    assert labelled([remark, "Doubtful."]) == ["True of every such fit.", "Warning: Doubtful."]
    assert trust("mle", True, [remark], AS_EXPECTED, 0.01)[1] == "passed"


@pytest.mark.parametrize(
    ("note", "words"),
    [
        (
            Note("Any words.", finding=Finding.PRIOR_CONFLICT, subject="a, b"),
            "with the data for a, b.",
        ),
        (
            Note("Any words.", finding=Finding.SEVERAL_MODES, subject="2"),
            "2 distinct sets of parameters",
        ),
        (Note("Any words.", finding=Finding.SEVERAL_MAXIMA), "more than one set of parameters"),
        (
            Note("Any words.", finding=Finding.SEVERAL_MAXIMA, subject="A"),
            "fits the data for A (several maxima)",
        ),
        ("Something else.", "1 technical warning"),
    ],
)
def test_no_note_passes_in_silence(note, words):
    sentence, kind = trust("sampler", True, [note], AS_EXPECTED, 0.01)
    assert words in sentence
    assert kind == "warning"


@pytest.mark.parametrize(
    ("breaches", "words", "kind"),
    [
        (AS_EXPECTED, "about as often as they should", "passed"),
        (np.arange(1000) % 25 == 5, "more often", "warning"),
        (np.arange(1000) == 5, "less often", "warning"),
        (np.arange(1000) < 10, "chance of another", "warning"),
        (AS_EXPECTED[:100], "too short", "warning"),
    ],
)
def test_the_record_of_breaches_is_judged(breaches, words, kind):
    found = trust("mle", True, [], pd.Series(breaches), 0.01)
    assert words in found[0]
    assert found[1] == kind


@pytest.mark.parametrize("finding", Finding)
def test_every_finding_has_its_own_words(finding):
    sentence, kind = trust("mle", True, [Note("Any words.", finding=finding)], AS_EXPECTED, 0.01)
    assert kind == "failed" if finding is Finding.SPIKE else "technical" not in sentence


@pytest.mark.filterwarnings("ignore::bayes_mgarch.FitWarning")
def test_a_finding_outlasts_saving_and_pickling(rates, tmp_path):
    model = bm.Model(
        rates["USD"], volatility=bm.GARCH(constraints="none"), fixed={"alpha": 0.1, "beta": 0.91}
    )
    (fit := model.fit_mle()).save(tmp_path / "fit.nc")
    for each in fit, bm.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit)):
        assert each.notes == fit.notes
        assert "no long-run level" in trust("mle", True, each.notes, AS_EXPECTED, 0.01)[0]
