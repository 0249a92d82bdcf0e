"""Connectedness, responses that average over the other shocks, and printed directions."""

import numpy as np
import pytest
from given import BEKK, CORR, GJR, MARGINS, posterior_of, returns

import bayes_mgarch as bm

AR = np.array([[0.5, 0.3], [0.0, 0.2]])


def test_the_table_is_that_of_diebold_and_yilmaz(reference):
    y = reference("dy2012.csv").select_dtypes("number")
    found = bm.Model(y, bm.VARMA(4), bm.ConstantCovariance()).fit_mle().connectedness(10)
    published = [
        [88.76, 7.29, 0.35, 3.61],
        [10.21, 81.45, 2.73, 5.61],
        [0.47, 3.70, 93.69, 2.14],
        [5.69, 7.03, 1.55, 85.73],
    ]
    np.testing.assert_allclose(found.table, published, atol=0.006)
    assert found.total == pytest.approx(12.59, abs=0.006)
    np.testing.assert_allclose(found.directional.iloc[0], [16.37, 11.25, 5.12], atol=0.03)


def test_through_time_it_is_a_plain_loop_on_each_rows_covariance():
    model = bm.Model(returns(2), bm.VARMA(1), bm.BEKK())
    values = [BEKK | {"ar": AR}, BEKK | {"ar": AR.T}]
    totals = []
    for each in values:
        fit = model.fix(each)
        H = fit.conditional_covariance[100].to_numpy()
        theta = (
            sum((np.linalg.matrix_power(each["ar"], h) @ H) ** 2 for h in range(4)) / H.diagonal()
        )
        theta = 100 * theta / theta.sum(axis=1)[:, None]
        found = fit.connectedness(4).through_time
        totals.append((theta[0, 1] + theta[1, 0]) / 2)
        assert found["total"]["mean"][100] == pytest.approx(totals[-1])
        assert found["net"]["mean"][100, 1] == pytest.approx(theta[0, 1] - theta[1, 0])
    mixed = posterior_of(model, values).connectedness(4)
    expected = [np.mean(totals), *np.quantile(totals, [0.05, 0.95])]
    np.testing.assert_allclose(mixed.through_time["total"].to_dataarray()[:, 100], expected)
    assert "90% interval" in repr(mixed)


@pytest.mark.parametrize("nu", [None, 6])
def test_an_averaged_response_is_the_closed_form_and_does_not_lower_the_others(nu):
    model = bm.Model(returns(2), volatility=bm.CCC(), dist=bm.StudentT() if nu else None)
    fit = model.fix(MARGINS | {"corr": CORR} | ({"nu": nu} if nu else {}))
    widening = (nu - 2 + 9) / (nu - 1) if nu else 1
    squares = np.array([9, 9 * 0.25 + 0.75 * widening])
    first = MARGINS["alpha"] * (squares - 1) * fit.forecast().volatility[0].to_numpy() ** 2
    found = fit.impulse_responses({"a": -3}, 4, others="average")
    expected = np.outer(0.95 ** np.arange(4), first)
    np.testing.assert_allclose(np.einsum("hii->hi", found["mean"]), expected)
    assert "averaged" in found.attrs["shock"]
    calm = fit.impulse_responses({"a": -3}, 4)
    assert (calm["mean"][:, 1, 1] < 0).all()
    assert "at zero" in calm.attrs["shock"]


def test_an_averaged_response_of_an_asymmetric_model_agrees_with_a_plain_simulation():
    fit = bm.Model(returns(2), volatility=bm.CCC(bm.GJR())).fix(GJR | {"corr": CORR})
    h, u = (
        fit.forecast().volatility[0].to_numpy() ** 2,
        np.random.default_rng(0).normal(size=(2, 10**6)),
    )

    def next_covariance(first):
        z = np.stack([first, 0.5 * first + np.sqrt(0.75) * u[1]])
        after = 0.05 + h[:, None] * ((0.02 + 0.2 * (z < 0)) * z**2 + 0.8)
        return np.array([after[1].mean(), 0.5 * np.sqrt(after.prod(axis=0)).mean()])

    expected = next_covariance(np.full(10**6, -3.0)) - next_covariance(u[0])
    found = fit.impulse_responses({"a": -3}, 1, others="average")["mean"][0]
    np.testing.assert_allclose([found[1, 1], found[0, 1]], expected, rtol=0.01)


def test_a_printed_direction_is_the_way_that_a_shock_travels():
    # In both arrays the one entry off the diagonal is in row a, column b.
    fit = bm.Model(returns(2), bm.VARMA(1), bm.BEKK()).fix(BEKK | {"ar": AR, "B": 0.9 * np.eye(2)})
    assert fit._directions["ar[a, b]"] == "b → a"
    assert fit._directions["A[a, b]"] == "a → b"
    assert "omega[a, b]" not in fit._directions
    moved = fit.news_impact([0, 3])["mean"].diff("shock").squeeze()
    assert moved.sel(source="a", series="b") > 0
    assert moved.sel(source="b", series="a") == 0
