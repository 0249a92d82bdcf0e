"""A user's density, against the closed forms of the built-in innovations and of SciPy."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from variants import BOUNDS, SHORT_RUN, allowing

import bayes_mgarch as bm

LAPLACE_AS_GED = {"dist": bm.GED(), "fixed": {"shape": 1.0}}
GARCH = {"mu": 0.01, "omega": 0.01, "alpha": 0.05, "beta": 0.9}


class Laplace(bm.CustomInnovation):
    def log_density(self, p, z):
        return -np.sqrt(2) * abs(z) - np.log(2) / 2


class Hansen(bm.CustomInnovation):
    nu = bm.Param(lower=2.05, upper=300, start=8)
    skew = bm.Param(lower=-0.99, upper=0.99)

    def log_density(self, p, z):
        nu, skew = p["nu"], p["skew"]
        c = np.exp(special.gammaln((nu + 1) / 2) - special.gammaln(nu / 2))
        c /= np.sqrt(np.pi * (nu - 2))
        a = 4 * skew * c * (nu - 2) / (nu - 1)
        b = np.sqrt(1 + 3 * skew**2 - a**2)
        x = (b * z + a) / np.where(z < -a / b, 1 - skew, 1 + skew)
        return np.log(b * c) - (nu + 1) / 2 * np.log1p(x**2 / (nu - 2))


class Power(bm.CustomInnovation):
    shape = bm.Param(lower=0.3, upper=50, start=1.5)

    def log_density(self, p, z):
        shape = p["shape"]
        root = np.sqrt(special.gamma(3 / shape) / special.gamma(1 / shape))
        return np.log(shape * root / 2) - special.gammaln(1 / shape) - (root * abs(z)) ** shape


class TwoRates(bm.CustomInnovation):
    """The asymmetric Laplace, whose falls are 4/3 as long as its rises."""

    def log_density(self, p, z):
        x = z - 0.2
        return np.minimum(x / 0.8, -x / 0.6) - np.log(1.4)


class Uniform(bm.CustomInnovation):
    def log_density(self, p, z):
        return np.where(abs(z) < np.sqrt(3), -np.log(12) / 2, -np.inf)


def with_density(function, **params):
    return type("Mine", (bm.CustomInnovation,), {"log_density": function, **params})()


@pytest.fixture(scope="module")
def y(rates):
    return rates["USD"].iloc[-500:]


RNG = np.random.default_rng(0)
NU, SKEW = 2.05 + RNG.lognormal(1, 1.5, (300, 1)), RNG.uniform(-0.95, 0.95, (300, 1))


@pytest.mark.parametrize("is_mirrored", [False, True])
@pytest.mark.parametrize(
    ("own", "built_in", "p"),
    [
        (Hansen(), bm.SkewT(), {"nu": NU, "skew": SKEW}),
        (Power(), bm.GED(), {"shape": np.geomspace(0.3, 50, 40)[:, None]}),
    ],
)
def test_the_distribution_equals_the_closed_forms_in_every_draw(own, built_in, p, is_mirrored):
    ours, theirs = (x.mirrored(p) if is_mirrored else p for x in (own, built_in))
    levels = np.array([1e-8, 1e-4, 0.01, 0.3, 0.55, 0.9, 0.9999])
    x = built_in.quantile(theirs, levels)
    assert_allclose(own.quantile(ours, levels), x, rtol=1e-6, atol=1e-8)
    for order in range(3):
        expected = built_in.partial_moment(theirs, order, x)
        assert_allclose(own.partial_moment(ours, order, x), expected, rtol=1e-6)
    assert_allclose(own.even_moment(ours, 4), built_in.even_moment(theirs, 4), rtol=1e-6)
    assert_allclose(own.downside(ours), built_in.downside(theirs), rtol=1e-6)


def test_fractional_moments_are_infinite_where_those_of_the_t_are():
    p, orders = {"nu": np.array([[2.5], [4.0], [30.0]]), "skew": 0.0}, np.array([0.4, 1.3, 3, 4])
    assert_allclose(Hansen().lower_moment(p, orders), bm.StudentT().lower_moment(p, orders), 1e-6)


def test_a_density_with_jumps():
    levels = np.array([1e-6, 0.2, 0.999])
    assert_allclose(Uniform().quantile({}, levels), np.sqrt(3) * (2 * levels - 1), rtol=1e-8)
    assert_allclose(Uniform().partial_moment({}, 0, np.array([-2, 0, np.inf])), [0, 0.5, 1])


def test_each_draw_of_the_parameters_gets_its_own_random_numbers():
    p = {"nu": np.array([[[3.0]], [[20.0]]]), "skew": np.array([[[-0.7]], [[0.4]]])}
    z = Hansen().draw(p, np.random.default_rng(1), (2, 1, 100_000))
    for uniforms in bm.SkewT().partial_moment(p, 0, z)[:, 0]:
        assert stats.kstest(uniforms, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("own", "built_in"), [(Laplace(), LAPLACE_AS_GED), (Hansen(), {"dist": bm.SkewT()})]
)
def test_a_fit_and_its_risk_equal_those_of_the_built_in(y, own, built_in):
    with allowing(*BOUNDS):
        theirs = bm.Model(y, **built_in).fit_mle()
        assert bm.Model(y, dist=own).fit_mle().loglik == pytest.approx(theirs.loglik, abs=1e-3)
    model = bm.Model(y, dist=own)
    ours = model.fix({name: theirs.estimates[name] for name in model.priors.index})
    assert ours.loglik == pytest.approx(theirs.loglik, rel=1e-12)
    for measure, weights in product(["value_at_risk", "expected_shortfall"], [[1.0], [-1.0]]):
        found, expected = (getattr(x.forecast(1), measure)(0.01, weights) for x in (ours, theirs))
        assert_allclose(found, expected, rtol=1e-8)


def test_a_maximum_on_a_kink_has_the_standard_error_of_a_median():
    """With unit variance, the median of n Laplace draws has the variance 1 / (2n)."""
    draws = np.random.default_rng(2).laplace(0, 0.5**0.5, 2001)
    fit = bm.Model(draws, volatility=bm.ConstantCovariance(), dist=Laplace()).fit_mle()
    assert fit.estimates["mu"].item() == pytest.approx(np.median(draws), abs=2e-3)
    assert fit.std_err["mu"].item() == pytest.approx(4002**-0.5, rel=0.1)
    assert "outer product" in fit.notes[-1]


def test_every_allowed_function_has_the_value_that_numpy_gives_and_finite_slopes(y):
    def wiggle(z):
        size = np.sqrt(1 + np.square(z))
        parts = np.tanh(z) + np.arctan(np.sinh(np.arcsinh(z))) + special.erf(z) * special.erfc(size)
        return parts + np.sign(z) * np.where(z >= 0, z**1.5, (-z) ** 1.5) / np.cosh(size)

    def log_density(self, p, z):
        x = z * np.pi / np.sqrt(3)
        logistic = np.log(np.pi / np.sqrt(3)) - np.logaddexp(0, x) - np.logaddexp(0, -x)
        counts = (z > 1) + (z <= 2) * 1.0 + np.maximum(z, 0) + np.expm1(np.minimum(z, 1) * p["a"])
        return logistic + 1e-7 * (wiggle(z) + counts)

    dist = with_density(log_density, a=bm.Param(lower=0.1, upper=1))
    fit = bm.Model(y, dist=dist).fix(GARCH | {"a": 0.5})
    expected = dist.log_density({"a": 0.5}, fit.std_resid) - np.log(fit.conditional_volatility)
    likelihood, theta = fit._problem.likelihood, fit._estimate.theta
    assert_allclose(likelihood.rows(theta), expected, rtol=0, atol=1e-12)
    steps = 1e-7 * np.eye(len(theta))
    slopes = [(likelihood.rows(theta + h) - likelihood.rows(theta - h)) / 2e-7 for h in steps]
    assert_allclose(likelihood.scores(theta, np.eye(len(theta))), slopes, atol=1e-6)
    assert_allclose(likelihood.value_and_gradient(theta)[1], np.sum(slopes, axis=1), atol=1e-5)


def test_egarch_forecasts_allow_for_skew(y):
    values = {"mu": 0, "omega": -0.1, "alpha": 0.2, "gamma": -0.15, "beta": 0.9}
    fit = bm.Model(y, volatility=bm.EGARCH(), dist=TwoRates()).fix(values)
    first, second = np.ravel(fit.forecast(2).covariance)

    def integrand(z):
        shock = 0.2 * (abs(z) - np.sqrt(2 / np.pi)) - 0.15 * z
        return np.exp(shock + TwoRates().log_density({}, z))

    factor = integrate.quad(integrand, -60, 60, points=[0, 0.2])[0]
    assert second == pytest.approx(np.exp(-0.1) * first**0.9 * factor, rel=1e-8)
    assert not Hansen().has_light_tails


def test_a_posterior_has_the_risk_of_the_built_in_at_its_draws(y):
    with allowing(*SHORT_RUN):
        ours = bm.Model(y, dist=Hansen()).sample(draws=100, tune=150, chains=2, cores=1, seed=1)
        theirs = bm.Model(y, dist=bm.SkewT()).posterior_from(ours.idata)
    found, expected = (x.forecast(1).expected_shortfall(0.01) for x in (ours, theirs))
    assert_allclose(found, expected, rtol=1e-7)


def test_a_margin_of_a_copula_is_saved_and_loaded(rates, tmp_path):
    pair = rates.iloc[-500:, :2]
    with allowing(*BOUNDS):
        ours, theirs = (
            bm.Model(pair, volatility=bm.CCC(), dist=bm.Copula([x, bm.StudentT()])).fit_two_step()
            for x in (Hansen(), bm.SkewT())
        )
    assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-2)
    ours.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc", custom=Hansen).loglik == pytest.approx(ours.loglik)


def test_an_edit_changes_the_next_model_and_is_refused_by_files(y, tmp_path):
    rates = {"fall": 0.8, "rise": 0.6}

    def log_density(self, p, z):
        x = z + rates["rise"] - rates["fall"]
        return np.minimum(x / rates["fall"], -x / rates["rise"]) - np.log(1.4)

    def backtest():
        model = bm.Model(y, dist=dist, fixed=GARCH | {"omega": np.nan})
        with allowing(*BOUNDS):
            return bm.backtest(model, 490, refit_every=5, cores=1, checkpoint=tmp_path / "run")

    dist = with_density(log_density)
    fit, first = bm.Model(y, dist=dist).fix(GARCH), backtest()
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc", custom=dist).loglik == fit.loglik
    with pytest.raises(ValueError, match=r"holds no code.*custom=Mine"):
        bm.load(tmp_path / "fit.nc")
    assert backtest().forecasts.equals(first.forecasts)

    rates.update(fall=0.6, rise=0.8)
    assert bm.Model(y, dist=dist).fix(GARCH).loglik != fit.loglik
    assert fit.model.dist.quantile({}, 0.01) == pytest.approx(0.2 + 0.8 * np.log(0.01 * 1.4 / 0.8))
    with pytest.raises(ValueError, match=r"Mine\(\) has changed"):
        bm.load(tmp_path / "fit.nc", custom=dist)
    with pytest.raises(ValueError, match="differs in its model"):
        backtest()


def normal(z):
    return -(z**2 + np.log(2 * np.pi)) / 2


@pytest.mark.parametrize(
    ("function", "params", "message"),
    [
        (lambda _, p, z: -(z**2) / 2, {}, "integrates to 2.50663"),
        (lambda _, p, z: normal(z - 0.5), {}, "with mean 0.5 and variance 1"),
        (lambda _, p, z: -abs(z) - np.log(2), {}, "with mean 0 and variance 2"),
        (lambda _, p, z: -np.log(np.pi * (1 + z**2)), {}, "not a standardised density"),
        (lambda _, p, z: normal(z - p["m"]), {"m": bm.Param()}, "at m=-0.37"),
        (lambda _, p, z: normal(z) + p["m"], {}, "reads 'm'"),
        (lambda _, p, z: normal(z), {"m": bm.Param()}, "does not use it"),
        (lambda _, p, z: normal(z) + 0 * p["m"], {"m": bm.Param(unit=1)}, "pure number"),
        (lambda _, p, z: normal(z) + 0 * p["alpha"], {"alpha": bm.Param()}, "another name"),
        (lambda _, p, z: z if z < 0 else -z, {}, "cannot go to if"),
        (lambda _, p, z: stats.norm.logpdf(z), {}, "scipy.stats"),
        (lambda _, p, z: special.kv(1, z), {}, "kv is not supported"),
        (lambda _, p, z: None, {}, "returns None"),
    ],
)
def test_a_mistake_is_named(y, function, params, message):
    with pytest.raises(ValueError, match=message):
        bm.Model(y, dist=with_density(function, **params))


def test_a_density_is_checked_again_wherever_it_is_used():
    dist = with_density(lambda _, p, z: normal(z - np.maximum(p["m"], 2) + 2), m=bm.Param())
    with pytest.raises(ValueError, match="at m=3"):
        dist._for_model().quantile({"m": np.array([0.0, 3.0])}, 0.01)


def test_a_residual_outside_the_support_is_named(y):
    with pytest.raises(ValueError, match=r"Uniform\(\) gives a log density that is not finite"):
        bm.Model(y, dist=Uniform()).fit_mle()


@pytest.mark.parametrize("parent", [bm.Normal, bm.StudentT, bm.SkewT, bm.GED])
def test_a_built_in_with_another_density_is_refused(rates, parent):
    class Mine(parent):
        def log_density(self, p, rows):
            return -np.sqrt(2) * abs(rows.z) - (np.log(2) + rows.logdet) / 2

    class Renamed(parent):
        pass

    message = "Mine overrides log_density but not draw.*CustomInnovation"
    with pytest.raises(ValueError, match=message):
        bm.Model(rates["USD"], dist=Mine())
    with pytest.raises(ValueError, match=message):
        bm.Model(rates, dist=bm.Copula(Mine()))
    assert bm.Model(rates["USD"], dist=Renamed()).dist == Renamed()


def test_a_built_in_with_another_density_and_its_own_methods_works(y):
    ged, shape = bm.GED(), {"shape": np.float64(1)}

    class Mine(bm.Normal):
        def log_density(self, p, rows):
            return -np.sqrt(2) * abs(rows.z) - (np.log(2) + rows.logdet) / 2

        def draw(self, p, rng, size):
            return ged.draw(shape, rng, size)

        def partial_moment(self, p, order, x):
            return ged.partial_moment(shape, order, x)

        def quantile(self, p, level):
            return ged.quantile(shape, level)

    ours, theirs = (bm.Model(y, **x).fix(GARCH) for x in ({"dist": Mine()}, LAPLACE_AS_GED))
    assert_allclose(*(x.forecast(1).expected_shortfall(0.01) for x in (ours, theirs)))
    assert "Mine()" in str(ours.summary())
    with pytest.raises(bm.UndefinedError, match="not even_moment"):
        ours.moment(4)
    with pytest.raises(bm.UndefinedError, match="is for Normal"):
        ours.model.fit_mle("information")
