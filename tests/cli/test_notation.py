"""Parts as the command line spells them."""

import pytest

import bayes_mgarch as bm
from bayes_mgarch.cli import notation
from bayes_mgarch.parts.base import Part


@pytest.mark.parametrize(
    ("text", "part"),
    [
        ("garch(2, 0)", bm.GARCH(2, 0)),
        ("GARCH(constraints=none)", bm.GARCH(constraints="none")),
        ("bekk(diagonal, asymmetric=joint)", bm.BEKK("diagonal", asymmetric="joint")),
        ("ccc(spillover=all)", bm.CCC(spillover="all")),
        ("dcc([gjr, egarch(2)], asymmetric=true)", bm.DCC([bm.GJR(), bm.EGARCH(2)], False, True)),
        ("Copula(t, kind=t)", bm.Copula(bm.StudentT(), kind="t")),
        ("copula([skewt, GED()], normal)", bm.Copula([bm.SkewT(), bm.GED()], kind="normal")),
        ("Constant(in_mean=variance)", bm.Constant(in_mean="variance")),
        ("DCC(APARCH(garch=2))", bm.DCC(bm.APARCH(garch=2))),
        ("EWMA(None)", bm.EWMA(None)),
    ],
)
def test_parts_are_written_as_in_python_or_shorter(text, part):
    assert notation.part(text, Part, "", "") == part
    assert notation.part(repr(part), Part, "", "") == part
