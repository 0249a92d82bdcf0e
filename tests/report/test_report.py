"""The report is one page that needs nothing else, and in which every name stays text."""

import re
from collections import defaultdict
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.cli import main
from bayes_mgarch.report.sections import Sections

DATA = Path(__file__).parents[1] / "samples"
RATES = bm.datasets.ecb_rates()
GARCH = {"mu": 0.0, "omega": 0.01, "alpha": 0.05, "beta": 0.9}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.source, self.size = path.read_text("utf-8"), path.stat().st_size
        self.texts, self.attributes, self.last = defaultdict(list), defaultdict(list), None
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.last = tag
        self.texts[tag]
        for name, value in attributes:
            self.attributes[name].append(value)

    def handle_data(self, data):
        self.texts[self.last].append(data)

    def section(self, name):
        return re.search(f'<section id="{name}">(.*?)</section>', self.source, re.S)[1]


def page_on(tmp_path, *fits, **options):
    bm.write_report(tmp_path / "report.html", *fits, **options)
    return Page(tmp_path / "report.html")


@pytest.fixture
def without_figures(monkeypatch):
    """They take most of the time."""
    monkeypatch.setattr(Sections, "_figure", lambda *_, **__: "")


def test_a_posterior_is_set_beside_its_mle(tmp_path):
    saved, path = DATA / "format1_posterior.nc", tmp_path / "report.html"
    assert main(["report", str(saved), "-o", str(path), "--title", "A & B"]) == 3
    page = Page(path)
    assert page.texts["h1"][0] == "A & B"
    assert page.source.count("DID NOT PASS") == 1
    assert "h[t] = omega + Σ alpha[i]" in page.section("model")
    assert "Gamma(alpha=4, beta=0.5)" in page.section("model")
    assert {"MLE", "std_err", "r_hat"} <= set(page.texts["th"])
    assert f"{float(xr.load_datatree(saved)['posterior']['nu'].mean()):#.4g}" in page.texts["td"]
    assert "90% band" in page.section("volatility")
    assert "Do not rely on these figures: the sampler did not converge" in page.source
    assert page.attributes["id"].index("risk") < page.attributes["id"].index("model")
    assert not any("draws=" in text for text in page.texts["p"])
    for name in ("estimates", "diagnostics", "forecast"):
        assert "<svg" in page.section(name)
        assert "<table" in page.section(name)

    links = [*page.attributes["href"], *page.attributes["xlink:href"], *page.attributes["src"]]
    assert all(link.startswith(("#", "data:")) for link in links)
    assert {link[1:] for link in links if link[0] == "#"} <= set(page.attributes["id"])
    assert len(set(page.attributes["id"])) == len(page.attributes["id"])


@pytest.mark.filterwarnings("error")
def test_names_stay_text(tmp_path):
    names = ["=1+1 <script> a$b$ x/y", "日経平均<b>"]
    y = bm.to_returns(RATES.iloc[-200:, :2]).set_axis(names, axis=1)
    fit = bm.Model(y, volatility=bm.CCC()).fix(GARCH | {"corr": 0.2})
    page = page_on(tmp_path, fit, horizon=2, weights={names[0]: 1}, notes=["<i>note</i>"])
    assert not {"script", "b", "i"} & set(page.texts)
    assert set(names) <= set(page.texts["text"]), "as SVG text, which the browser draws"
    assert set(names) <= set(page.texts["th"])
    assert " and ".join(names) in page.texts["text"]
    assert f"{names[0]} 100.0%" in page.texts["p"], "the one series held has all the risk"


def test_the_risk_of_a_normal_is_its_quantile(tmp_path):
    y = np.random.default_rng(0).normal(0, 2, 5000)
    fit = bm.Model(y, bm.Zero(), bm.ConstantCovariance()).fix({"omega": 4})
    page = page_on(tmp_path, fit, horizon=1, level=0.05)
    z = stats.norm.isf(0.05)
    assert f"<td>{2 * z:.3f}</td><td>{2 * stats.norm.pdf(z) / 0.05:.3f}</td>" in page.section(
        "risk"
    )
    assert page.size < 300_000, "long curves are images"


def test_the_opening_is_of_the_portfolio(tmp_path, without_figures):
    y, w = bm.to_returns(RATES.iloc[-601:, :7]), np.array([3, 1, 0, 0, 0, 0, -1])
    fit = bm.Model(y, volatility=bm.CCC()).fix(GARCH | {"corr": 0.2})
    page = page_on(tmp_path, fit, horizon=1, level=0.05, weights=w)
    h, R, sd = (y**2).mean().to_numpy(), 0.8 * np.eye(7) + 0.2, []
    for squares in [h, *(y**2).to_numpy()]:
        h = 0.01 + 0.05 * squares + 0.9 * h
        H = R * np.sqrt(np.outer(h, h))
        sd.append(np.sqrt(w @ H @ w))
    *past, ahead = sd
    z, tiles = stats.norm.isf(0.05), re.findall('"figure">(.*?)<', page.source)
    breaches = np.sum(y @ w < -z * np.array(past))
    expected = [past[-1] * 252**0.5, ahead * 252**0.5, z * ahead, breaches]
    assert list(map(float, tiles[:4])) == pytest.approx(expected, rel=0.005)
    assert tiles[4] == f"USD {w[0] * (H @ w)[0] / ahead**2:.1%}"
    assert f"Higher than in {np.mean(past < past[-1]):.0%} of the 600 days" in page.source
    assert "00:00:00" not in page.source


def test_what_is_undefined_gives_its_reason(tmp_path, without_figures):
    model = bm.Model(bm.to_returns(RATES["USD"][-200:]), None, bm.EGARCH(), bm.StudentT())
    page = page_on(tmp_path, model.fix(GARCH | {"omega": -0.2, "gamma": 0.0, "nu": 6}))
    assert "infinite" in page.section("forecast")
    assert "infinite" in page.section("risk")
    assert ">VaR<" in page.section("risk")


def test_regressors_need_their_future_values(tmp_path, without_figures):
    fit = bm.load(DATA / "format1_point.nc")
    page = page_on(tmp_path, fit)
    assert page.section("forecast").count("future values were not given") == 1
    assert "On a bound" in page.source
    assert not re.search(r"sample\(\)|--exog|write_report", page.source)
    assert ">VaR<" in page_on(tmp_path, fit, horizon=2, exog=[1, 0]).section("risk")


@pytest.mark.parametrize(
    ("options", "message"),
    [({"level": 0.99}, "level"), ({"weights": [1]}, "weights"), ({"prob": 90}, "prob")],
)
def test_wrong_options_write_nothing(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        page_on(tmp_path, bm.load(DATA / "format1_point.nc"), **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("dist", ["StudentT", "Copula"])
def test_a_panel_with_gaps_has_a_report(tmp_path, without_figures, dist):
    y = bm.to_returns(RATES.iloc[-601:, :3])
    y.iloc[:100, 1] = np.nan
    fit = bm.Model(y, volatility=bm.CCC(), dist=getattr(bm, dist)(), missing="keep").fit_two_step()
    page = page_on(tmp_path, fit, horizon=1)
    loss = fit.forecast().value_at_risk(0.01, "equal").iloc[0, 0]
    assert f"<td>{loss:#.4g}</td>" in page.section("risk")
    assert "Ljung-Box" in page.section("diagnostics")
    assert "persistence" in page.section("estimates")
    assert ("in 500 days" if dist == "StudentT" else "has no record") in page.source
    assert not re.search(r"forecast\(\)|backtest\(|has no \w+\. It has", page.source)


def test_a_report_on_many_series_says_what_it_leaves_out(tmp_path, without_figures):
    y = np.random.default_rng(0).standard_normal((150, 32))
    y[:10, 0] = np.nan
    fit = bm.Model(y, volatility=bm.CCC(), missing="keep").fix(GARCH | {"corr": 0.1})
    page = page_on(tmp_path, fit, horizon=1)
    assert "30 of the 32 series" in page.section("correlation")
    assert "3 of the 32 series" in page.section("diagnostics")
