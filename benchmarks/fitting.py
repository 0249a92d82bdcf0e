"""Point estimates and backtests, repeated in one process."""

import sys
from collections.abc import Iterator
from typing import Any

import arch
import multiarch
import numpy as np
import pandas as pd
import scivol
from numpy.testing import assert_allclose
from scipy import stats

import bayes_mgarch as bm
from benchmarks.common import REFERENCE, Row, duration, once, rates, side_by_side, versus


def garch() -> Iterator[Row]:
    y = rates(1)["USD"]
    centred = (y - y.mean()).to_numpy()

    def ours() -> bm.PointFit:
        return bm.Model(y, presample="backcast").fit_mle()

    def theirs() -> tuple[float, pd.Series]:
        fit = arch.arch_model(y).fit(disp="off")
        return fit.loglikelihood, fit.std_err

    def ours_centred() -> bm.PointFit:
        return bm.Model(centred, bm.Zero(), presample="first").fit_mle()

    def scivols() -> Any:
        return (scivol.GARCH(1, 1) + scivol.Normal()).fit(centred, method="qmle")

    assert_allclose(ours().loglik, theirs()[0], atol=1e-3)
    assert_allclose(ours().std_err, theirs()[1], rtol=0.02)
    assert_allclose(ours_centred().params, scivols().params, rtol=0.01)
    times = side_by_side(ours, theirs, ours_centred, scivols)
    yield versus("GARCH(1,1) MLE, robust errors", times[0], "arch", times[1], 3)
    yield versus("the same, zero mean", times[2], "scivol", times[3])


def two_step(y: pd.DataFrame, target: float) -> Row:
    def ours() -> bm.PointFit:
        return bm.Model(y, presample="backcast").fit_two_step()

    def theirs() -> None:
        found.append(multiarch.DCC(y).fit().params)

    found: list[pd.Series] = []
    params = ours().params
    # With many series one call takes long enough to be timed alone.
    mine, other = (
        side_by_side(ours, theirs, rounds=3) if y.shape[1] < 10 else (once(ours), once(theirs))
    )
    assert_allclose(params[["dcc_a", "dcc_b"]], found[0].iloc[-2:], atol=2e-3)
    return versus(
        f"two-step DCC with errors, {y.shape[1]} series", mine, "multiarch", other, target
    )


def backtest() -> Row:
    y, found = rates(1, 2500)["USD"], {}

    def ours() -> None:
        model = bm.Model(y, dist=bm.StudentT(), presample="backcast")
        found["ours"] = bm.backtest(model, 2000, cores=1).forecasts["value_at_risk"].to_numpy()

    def theirs() -> None:
        found["theirs"], last = [], None
        for begin in range(500):
            fit = arch.arch_model(y[begin : begin + 2000], dist="t").fit(
                disp="off", starting_values=last
            )
            last, nu = fit.params.to_numpy(), fit.params["nu"]
            sd = np.sqrt(fit.forecast().variance.iloc[-1, 0] * (nu - 2) / nu)
            found["theirs"].append(-fit.params["mu"] - sd * stats.t.ppf(0.01, nu))

    ours()
    mine, other = once(ours), once(theirs)
    assert_allclose(found["ours"], found["theirs"], rtol=0.01)
    return versus("GARCH-t backtest, 500 daily refits, one core", mine, "arch", other, 5)


def bekk(name: str) -> Row:
    y = pd.read_csv(REFERENCE / f"bekks_{name}.csv").select_dtypes("number")

    def ours() -> None:
        assert bm.Model(y, bm.Zero(), bm.BEKK(), presample="first").fit_mle("opg").converged

    return Row(
        f"full BEKK MLE, {y.shape[1]} series × {len(y):,} rows", duration(*side_by_side(ours))
    )


def rows() -> Iterator[Row]:
    yield from garch()
    yield two_step(rates(), 2)
    yield backtest()
    if not REFERENCE.is_dir():
        print(f"The other rows need the reference data at {REFERENCE}.", file=sys.stderr)
        return
    yield two_step(pd.read_csv(REFERENCE / "dow29.csv"), 4)
    yield from map(bekk, ["stocksbonds", "goldstocksbonds"])
