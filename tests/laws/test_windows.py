"""Windows: each window of a backtest gives what a fresh fit on its observations gives."""

import pytest
from numpy.testing import assert_allclose
from variants import VARIANTS

import bayes_mgarch as bm

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayes_mgarch.FitWarning", "ignore::bayes_mgarch.DataWarning"
)
# A short window often has several maxima. The step is a whole cycle of the variants' dummy.
WINDOW, STEP = 240, 60
CASES = [(name, "mle", {}) for name in VARIANTS] + [
    ("gjr-t", "map", {}),
    ("dcc-t", "two-step", {}),
    ("dcc-t", "two-step", {"composite": True}),
]


@pytest.mark.parametrize(("name", "method", "options"), CASES)
def test_a_later_window_is_a_fresh_fit(name, method, options):
    variant = VARIANTS[name]
    y = variant.simulate(WINDOW + STEP + 1)
    model, alone = variant.model(y), variant.model(y[STEP:-1])
    result = bm.backtest(model, WINDOW, refit_every=STEP, method=method, cores=1, **options)
    fresh = getattr(alone, f"fit_{method.replace('-', '_')}")(**options)
    # The sign of a whole BEKK matrix is a convention.
    found = result.params.iloc[1].abs()
    assert_allclose(found, fresh.params[found.index].abs(), rtol=1e-4, atol=1e-6)
    assert result.windows["status"].iloc[1] == ("ok" if fresh.converged else "not converged")


def test_a_nu_that_runs_to_two_is_named_and_does_not_reach_later_windows():
    y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-3000:][:750]
    model = bm.Model(y, volatility=bm.EGARCH(), dist=bm.StudentT())
    result = bm.backtest(model, 250, refit_every=25, cores=1)
    is_wild = (result.forecasts["volatility"][::25] > 10 * y.std()).to_numpy()
    assert 0 < is_wild.sum() < 5
    assert result.windows["note"][is_wild].str.contains("nu has run to 2").all()
