"""The law "time": a fit that is updated in several pieces equals one `append`, or is refused."""

import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from variants import VARIANTS

import bayes_mgarch as bm
from bayes_mgarch.cli import main

PRICES = bm.datasets.ecb_rates()[["USD", "JPY"]].loc["2019-05":"2020-06"]
FIRST = 220  # prices in the first fit; the rest span Easter and the first of May
# Returns by their definitions, and not by the library.
RETURNS = {
    "log": lambda p: 100 * np.log(p / p.shift()),
    "simple": lambda p: 100 * (p / p.shift() - 1),
    "difference": lambda p: p - p.shift(),
}


def pieces(rng, begin, end, count):
    """Cut the positions from `begin` to `end` at random, with one piece of a single row."""
    cuts = rng.choice(np.arange(begin + 2, end), count - 2, replace=False)
    edges = sorted({begin, end, *cuts, cuts[0] - 1})
    return list(pairwise(edges))


def assert_same_fit(found, expected):
    pd.testing.assert_index_equal(found.data.index, expected.data.index, exact=False)
    np.testing.assert_allclose(found.data, expected.data, atol=1e-10)
    np.testing.assert_allclose(found.conditional_volatility, expected.conditional_volatility, 1e-9)


@pytest.mark.parametrize("name", VARIANTS)
def test_appending_in_pieces_equals_one_append(name):
    variant, rng = VARIANTS[name], np.random.default_rng(list(name.encode()))
    y = RETURNS["log"](PRICES).iloc[1:121, : variant.k] * 2
    regressors = variant.regressors(len(y))

    def appended(fit, begin, end):
        return fit.append(y[begin:end], **{x: v[begin:end] for x, v in regressors.items()})

    with warnings.catch_warnings(action="ignore"):  # of few observations
        first = in_pieces = variant.model(y[:100]).fix(variant.values)
        for begin, end in pieces(rng, 100, 120, 3):
            in_pieces = appended(in_pieces, begin - rng.integers(3), end)
        whole = appended(first, 100, 120)
    assert_same_fit(in_pieces, whole)


@pytest.mark.parametrize(
    ("seed", "kind", "values", "has_gaps"),
    [
        (1, "simple", "prices", False),
        (2, "difference", "prices", False),
        (3, "log", "returns", False),
        (4, "log", "either", False),
        (5, "simple", "prices", True),
        (6, "log", "returns", True),
    ],
)
def test_updating_in_pieces_equals_one_append(seed, kind, values, has_gaps, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(seed)
    prices = PRICES.copy()
    if has_gaps:
        prices.iloc[rng.choice(np.r_[5 : FIRST - 5, FIRST + 1 : len(prices)], 25), 1] = np.nan
    y = RETURNS[kind](prices)
    tables = {"prices": prices, "returns": y}

    tables["returns" if values == "returns" else "prices"][:FIRST].to_csv("first.csv")
    model = ["--volatility=CCC", "--dist=normal", "--method=two-step", "--missing=keep"]
    reading = [] if values == "returns" else ["--kind", kind]
    assert main(["fit", "first.csv", *model, *reading, "--save", "fit.nc", "-q"]) == 0
    first = bm.load("fit.nc")

    def update(table):
        table.to_csv("new.csv")
        return main(["update", "fit.nc", "new.csv", "--no-refit", "-q"])

    for begin, end in pieces(rng, FIRST, len(prices), 4):
        table = tables[rng.choice(list(tables)) if values == "either" else values]
        if update(table[begin - rng.choice([0, 0, 1, 2, 30]) : end]) != 0:
            # Only a change of layout, or a holiday between two files of prices, leaves a doubt.
            skips_a_day = np.busday_count(*prices.index[[begin - 1, begin]].date) > 1
            assert values == "either" or (values == "prices" and skips_a_day)
            assert bm.load("fit.nc").data.index[-1] == prices.index[begin - 1]
            assert update(table[begin - 3 : end]) == 0

    with warnings.catch_warnings(action="ignore", category=bm.DataWarning):
        assert_same_fit(bm.load("fit.nc"), first.append(y[FIRST:]))
