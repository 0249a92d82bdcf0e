"""Many series. Each fit in two steps has a process of its own, for the sake of its peak memory."""

import time
from collections.abc import Iterator

import bayes_mgarch as bm
from benchmarks.common import REFERENCE, Row, duration, once, python, simulated, versus

_SCRIPT = """
import time
import numpy as np, pandas as pd
from benchmarks.common import peak
{setup}
begin = time.perf_counter()
{work}
print(time.perf_counter() - begin, peak() / 2**10)
"""
# The first fit of a process loads the kernels.
_OURS = """
import bayes_mgarch as bm
bm.Model(y.iloc[:, :2]).fit_two_step(composite=True)
"""
_STOCKS = f"""
y = 100 * np.log(pd.read_csv({str(REFERENCE / "sp500_460_prices.csv")!r}, index_col=0)).diff()[1:]
"""
_DOW = f"y = pd.read_csv({str(REFERENCE / 'dow29.csv')!r}).select_dtypes('float')"
# One factor whose weight drifts, and GARCH variances.
_SIMULATED = """
rng, h, y = np.random.default_rng(0), 1.0, np.empty((2500, {k}))
for t in range(len(y)):
    share = 0.35 + 0.2 * np.sin(t / 40)
    y[t] = np.sqrt(h) * (share**0.5 * rng.normal() + (1 - share) ** 0.5 * rng.normal(size={k}))
    h = 0.05 + 0.08 * y[t] ** 2 + 0.87 * h
y = pd.DataFrame(y)
"""
_FIT = "assert bm.Model(y).fit_two_step().std_err['dcc_a'] > 0"


def _measured(setup: str, work: str) -> tuple[float, float]:
    """Seconds, and GB at the peak."""
    seconds, peak = python(_SCRIPT.format(setup=setup, work=work)).split()[-2:]
    return float(seconds), float(peak)


def _memory(work: str, ours: float, most: float, theirs: float | None = None) -> Row:
    wanted = f"within {most:g} GB: {'met' if ours <= most else '**missed**'}"
    other = ("multiarch", f"{theirs:.2f} GB") if theirs else ("", "")
    return Row(f"{work}, peak memory", f"{ours:.2f} GB", *other, target=wanted)


def stocks() -> Iterator[Row]:
    work, ours = "composite fit of 460 stocks", _measured(_STOCKS + _OURS, _FIT)
    fit = "multiarch.DCC(y, estimator='composite', pairs='adjacent').fit(se=None)"
    theirs = _measured(_STOCKS + "import multiarch", fit)
    yield versus(work, ours[0], "multiarch, without errors", theirs[0], 3)
    yield _memory(work, ours[1], 1, theirs[1])


def growth() -> Iterator[Row]:
    fit = _FIT.replace("fit_two_step()", "fit_two_step(cores=1)")
    few, many = (_measured(_SIMULATED.format(k=k) + _OURS, fit) for k in (250, 1000))
    work, ratio = "1,000 series × 2,500 rows", f"{many[0] / few[0]:.1f}× as long"
    yield Row(f"{work}, one core", duration(many[0]), "250 series", duration(few[0]), ratio, "4×")
    yield _memory(work, many[1], 2)


def posterior() -> Iterator[Row]:
    ours = _measured(_DOW + _OURS, "bm.Model(y).sample_two_step(seed=1)")
    theirs = _measured(_DOW + "\nimport multiarch", "multiarch.DCC(y).fit()")
    yield versus("sample_two_step, 29 stocks", ours[0], "multiarch's point estimate", theirs[0], 1)


def bands() -> Iterator[Row]:
    y = simulated(5000, 10)
    bm.Model(y[:1000, :2], dist=bm.StudentT()).sample(seed=0).bands()  # loads the kernels
    begin = time.perf_counter()
    post = bm.Model(y, dist=bm.StudentT()).sample(seed=1)
    sampling = time.perf_counter() - begin
    ours = once(lambda: (post.bands("volatility"), post.bands("correlation")))
    work = "bands of volatility and correlation, 10 series × 5,000 rows × 4,000 draws"
    yield versus(work, ours, "its sampling", sampling, 4)


def rows() -> Iterator[Row]:
    for part in (stocks, growth, posterior, bands):
        yield from part()
