"""The report's reader gets what is the matter in plain words, and no advice in code."""

import numpy as np
import pandas as pd
import pytest

from bayes_mgarch.report.advice import without_advice
from bayes_mgarch.report.trust import trust

AS_EXPECTED = pd.Series(np.arange(1000) % 100 == 50)


@pytest.mark.parametrize(
    ("message", "left"),
    [
        ("It is 0.5. For intervals, use sample().", "It is 0.5."),
        ("Two maxima. restarts= searches further; a simpler model helps.", "Two maxima."),
        ("Kept 5 of 9 returns; --last changes this.", "Kept 5 of 9 returns."),
        (
            "Left out. Under StudentT() it is infinite. Use Normal().",
            "Left out. Under StudentT it is infinite.",
        ),
    ],
)
def test_advice_in_code_is_left_out(message, left):
    assert without_advice(message) == left


@pytest.mark.parametrize(
    ("note", "words"),
    [
        ("The prior conflicts with the data for a, b: the likelihood", "with the data for a, b."),
        ("The posterior has 2 modes, which differ most in ar.", "2 distinct sets of parameters"),
        ("The search found 3 different maxima, at", "more than one set of parameters"),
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
