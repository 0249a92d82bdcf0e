"""The tables of a paper: the description, the choice of a model, and the estimates."""

import re

import numpy as np
import pandas as pd
import pytest
from arch.unitroot import ADF
from given import BEKK, returns
from openpyxl import load_workbook
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.api import VAR

import bayes_mgarch as bm

NAMES = ["S&P_500", "10% {$#~^\\}"]


@pytest.fixture(scope="module")
def fits():
    y = returns(2).set_axis(NAMES, axis=1)
    still = bm.Model(y, bm.VARMA(1), bm.ConstantCovariance())
    bekk = bm.Model(y, bm.VARMA(1), bm.BEKK()).fix(BEKK | {"ar": 0.0})
    return {"=VAR & co_1": still.fit_mle(), "<b>5%": bekk, "[Bayes]": still.sample(seed=0)}


def test_describe_tests_agree_with_other_packages():
    y = returns(2).assign(b=lambda y: y["b"].cumsum())
    found = bm.describe(y, 5)
    for name in y:
        expected = ADF(y[name], method="bic")
        own = found.tests.loc[name, ["statistic", "pvalue"]].astype(float)
        assert own.loc["ADF", "statistic"] == pytest.approx(expected.stat)
        # The two packages approximate the null distribution by different surfaces.
        assert own.loc["ADF", "pvalue"] == pytest.approx(expected.pvalue, abs=0.005)
        np.testing.assert_allclose(own.loc["Jarque-Bera"], stats.jarque_bera(y[name]))
        np.testing.assert_allclose(own.loc["Ljung-Box"], acorr_ljungbox(y[name], [5]).iloc[0])
        engle = bm.statistics.arch_lm(y[name] - y[name].mean(), 5)
        assert own.loc["ARCH-LM", "statistic"] == pytest.approx(engle.statistic)
    assert "Ljung-Box of squares" in repr(found)
    assert "rows" in bm.describe(y[:30]).tests.loc[("a", "ARCH-LM"), "note"]


def test_select_ranks_lag_orders_as_statsmodels_does():
    y = returns(2)
    y = (y + 0.3 * y.shift(2)).dropna()
    means = [bm.VARMA(ar=p) for p in range(4)]
    found, expected = (
        bm.select(y, means, bm.ConstantCovariance()),
        VAR(y.to_numpy()).select_order(3),
    )
    assert found.best.model.mean == means[expected.bic] == bm.VARMA(2)
    # Theirs are per row, and without the constants that all models share.
    gaps = (np.array(expected.ics["bic"]) - min(expected.ics["bic"])) * (len(y) - 3)
    np.testing.assert_allclose(found.table["difference"][map(repr, means)], gaps, atol=1e-5)
    assert "Best" in repr(found)
    assert list(bm.compare(found.fits).index) == list(found.table.index)
    with pytest.warns(bm.FitWarning, match="failed"):
        found = bm.select(y, None, [bm.ConstantCovariance(), bm.CCC()], method="two-step")
    assert list(found.table["status"]) == ["ok", "failed"]
    assert "failed" in repr(found)


def test_the_table_holds_each_fits_own_figures_and_directions(fits):
    point, _, post = fits.values()
    table, label = bm.estimates_table(fits), "omega[S&P_500, S&P_500]"
    lines = repr(table).splitlines()
    row = next(i for i, line in enumerate(lines) if line.startswith(label))
    assert f"{point.params[label]:.4f}***" in lines[row]
    assert f"({point.std_err[label]:.4f})" in lines[row + 1]
    assert "[{:.4f}, {:.4f}]".format(*post.draws[label].quantile([0.05, 0.95])) in lines[row + 1]
    assert table.statistics.loc["BIC"].iloc[0] == point.bic
    assert table.statistics.loc["Log evidence"].iloc[2] == post.log_evidence
    expected = point.diagnostics().table.loc["Portmanteau", "p"]
    assert table.statistics.loc["Portmanteau, p"].iloc[0] == expected
    a, b = NAMES
    for text in map(repr, (table, *fits.values(), bm.compare_estimates(point, post))):
        line = next(x for x in text.splitlines() if x.startswith(f"ar[{a}, {b}]"))
        assert f"{b} → {a}" in line
    assert f"{a} → {b}" in next(x for x in lines if x.startswith(f"A[{a}, {b}]"))


def test_the_latex_is_well_formed_whatever_the_names(fits, tmp_path):
    latex = bm.estimates_table(fits).to_latex(tmp_path / "table.tex")
    assert (tmp_path / "table.tex").read_text() == latex
    assert latex.isascii()
    assert r"S\&P\_500" in latex
    bare = re.sub(r"\\[&%$#_{}]|\$(-|\\to|\^\{\*+\})\$", "", latex)
    assert not set(bare) & set("%$#_^~<>")
    assert bare.count("{") == bare.count("}")
    commands = (
        "begin end toprule midrule bottomrule smallskip footnotesize par textless textgreater"
    )
    commands += " textbackslash textasciitilde textasciicircum"
    assert set(re.findall(r"\\([a-z]+)", bare)) <= set(commands.split())
    rows = [line for line in bare.splitlines() if line.endswith(r"\\")]
    assert {line.count("&") for line in rows} == {len("llccc") - 1}
    assert r"\begin{tabular}{llccc}" in latex


def test_html_and_xlsx_hold_names_as_text(fits, tmp_path):
    table = bm.estimates_table(fits, lags=None)
    assert "&lt;b&gt;5%" in table.to_html()
    assert "<b>" not in table.to_html()
    table.to_excel(tmp_path / "table.xlsx")
    book = load_workbook(tmp_path / "table.xlsx")
    assert book["table"]["C1"].value == "=VAR & co_1"
    assert not any(x.data_type == "f" for sheet in book for row in sheet for x in row)
    numbers = pd.read_excel(tmp_path / "table.xlsx", "numbers")
    np.testing.assert_allclose(numbers["estimate"], table.table["estimate"])
