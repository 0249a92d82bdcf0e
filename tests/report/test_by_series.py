"""A table on many series loses none of its shared rows, and gives each series one row."""

import numpy as np
import pandas as pd

import bayes_mgarch as bm
from bayes_mgarch.support.by_series import blocks


def estimates(series):
    own = {f"alpha[{lag}, {x}]": lag + i / 100 for lag in (1, 2) for i, x in enumerate(series)}
    pairs = {
        f"corr[{a}, {b}]": (i + j) / 100
        for i, a in enumerate(series)
        for j, b in enumerate(series)
        if i < j
    }
    values = pd.Series(own | pairs | {f"A[{series[0]}, {series[1]}]": 0.3, "dcc_a": 0.02, "nu": 7})
    table = pd.DataFrame({"estimate": values, "std_err": 0.5, "note": ""})
    table.loc[f"alpha[2, {series[1]}]", ["std_err", "note"]] = np.nan, "bound"
    return table


def test_many_series_have_a_digest():
    series = ["Acme, Inc.", "x[1]", *(f"s{i}" for i in range(2, 29))]
    shared, margins, digest, across = (x for _, x in blocks(estimates(series), series))
    assert list(shared.index) == ["dcc_a", "nu"]
    assert list(margins.index) == series
    assert margins.loc["x[1]"].tolist() == ["1.010 (0.50)", "2.010 (-)", "alpha[2]: bound"]
    assert digest.loc["lowest"].tolist() == [0.01, "Acme, Inc., x[1]"]
    assert digest.loc["highest"].tolist() == [0.55, "s27, s28"]
    assert across["estimate"].tolist() == [0.3]


def test_fewer_have_a_matrix_and_a_few_stay_as_they_are():
    assert dict(blocks(estimates("abcdef"), "abcdef"))["Correlations"].loc["e", "c"] == "0.060"
    table = estimates("abc")
    assert blocks(table, "abc")[0][1] is table


def test_a_printed_fit_of_many_series_starts_with_what_they_share():
    y = np.random.default_rng(0).standard_normal((200, 12))
    values = {"mu": 0, "omega": 0.1, "alpha": 0.1, "beta": 0.8, "corr": 0.2}
    fit = bm.Model(y, volatility=bm.DCC()).fix(values | {"dcc_a": 0.02, "dcc_b": 0.9})
    assert repr(fit).index("dcc_b") < repr(fit).index("omega")
    assert len(repr(fit).splitlines()) < 40
    assert fit.summary().table.index.equals(fit.params.index)
