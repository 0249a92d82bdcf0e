"""PyMC's own functions on `to_pymc()`, and the likelihood inside a user's model."""

import pickle
import subprocess
import sys

import arviz as az
import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytest
from graphs import UNCOMPILED, check_density, function_of_values, in_pymc, named_values, small_model
from numpy.testing import assert_allclose
from pymc.model_graph import ModelGraph
from scipy import stats
from variants import BOUNDS, SHORT_RUN, VARIANTS, allowing, evaluate

import bayes_mgarch as bm
from bayes_mgarch.backend.ops.recursion import Recursion

Beta = pm.Beta.dist
X = np.random.default_rng(0).uniform(size=300)


@pytest.mark.parametrize(
    ("series", "parts"),
    [
        pytest.param(["JPY"], {"dist": bm.StudentT()}, id="garch-t"),
        pytest.param(["USD", "JPY"], {"volatility": bm.DCC()}, id="dcc"),
        pytest.param(["USD", "JPY"], {"volatility": bm.BEKK()}, id="bekk"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning")  # ArviZ on corr's diagonal
def test_pm_sample_gives_the_librarys_posterior(rates, series, parts):
    model = bm.Model(rates[series], **parts)
    ours = model.sample(seed=1)
    idata = pm.sample(chains=2, model=model.to_pymc(), random_seed=1, quiet=True)
    assert idata.posterior["whitened"].shape == (2, 1000, len(ours.draws.columns))
    with allowing(*SHORT_RUN):
        theirs = model.posterior_from(idata)
    # PyMC's default steps are longer than those that `sample` takes for a BEKK.
    assert idata.sample_stats["diverging"].mean() < 0.002
    assert theirs.summary().table["r_hat"].max() < 1.03
    first, second = (
        az.summary(x.idata, round_to="none").loc[ours.draws.columns] for x in (ours, theirs)
    )
    for moment in ("mean", "sd"):
        error = np.hypot(first[f"mcse_{moment}"], second[f"mcse_{moment}"])
        assert (abs(first[moment] - second[moment]) < 4 * error).all()


def test_it_reads_as_a_pymc_model(rates):
    y = rates["JPY"] / rates["JPY"].std(ddof=0) * 2
    priors = {"mu": pm.Laplace.dist(0, 3), "alpha": Beta(2, 20), "beta": Beta(9, 1)}
    model = bm.Model(y, dist=bm.StudentT(), priors=priors, fixed={"nu": 6}).to_pymc()
    intercept = bm.Model(y)._problem.choices[1].prior.arguments
    assert [line.strip() for line in model.str_repr().splitlines()[:5]] == [
        "returns = Data(<shared>)",
        "mu ~ Laplace(0, 3)",
        f"omega ~ LogNormal({intercept['mu'] + np.log(4):.3g}, {intercept['sigma']:.3g})",
        "alpha ~ TruncatedBeta(2, 20, 0, 1)",
        "beta ~ TruncatedBeta(9, 1, 0, f(alpha))",
    ]
    parents = ModelGraph(model).make_compute_graph()
    assert parents["y"] == {"mu", "omega", "alpha", "beta", "nu"}
    assert (parents["beta"], parents["returns"]) == ({"alpha"}, {"y"})
    assert in_pymc("dcc-t").named_vars_to_dims["corr"] == ("series", "other")


OPTIONS = {
    "priors in the data's units": {
        "dist": bm.StudentT(),
        "priors": {
            "mu[JPY]": pm.Laplace.dist(0, 1),
            "persistence": Beta(20, 1.5),
            "alpha[USD]": Beta(2, 20),
            "correlation_persistence": Beta(9, 2),
            "corr": bm.Prior("LKJ", 3),
            "nu": pm.Uniform.dist(3, 30),
        },
    },
    "mixed margins and regressors": {
        "mean": bm.VARMA(1, diagonal=True),
        "volatility": bm.CCC([bm.GARCH(2, 1), bm.GJR()]),
        "exog": X,
        "variance_exog": X,
        "presample": "backcast",
        "fixed": {"mu[USD]": 0.0, "alpha[1, JPY]": 0.05},
    },
    "a matrix with an entry fixed, and a sign settled": {
        "volatility": bm.BEKK("diagonal"),
        "fixed": {"omega[USD, JPY]": 0.0},
        "priors": {"A[JPY]": pm.Normal.dist(0.3, 0.1), "B": "flat"},
        "presample": np.array([[0.3, 0.1], [0.1, 0.4]]),
    },
}


@pytest.mark.parametrize("case", OPTIONS)
def test_options_keep_the_engines_density(rates, case):
    with allowing("sample is short"):
        model = bm.Model(rates[["USD", "JPY"]][:300], **OPTIONS[case])
    check_density(model._problem, model.to_pymc())


def test_a_flat_prior_on_an_intercept_whose_unit_is_estimated(rates):
    model = bm.Model(10 * rates["JPY"][:300], volatility=bm.APARCH(), priors={"omega": "flat"})
    check_density(model._problem, model.to_pymc())


@pytest.mark.parametrize("name", ["dcc-asymmetric", "vech"])
def test_whitened_means_the_same_in_both_forms(name):
    named, whitened = in_pymc(name), small_model(name).to_pymc(whitened=True)
    names, size = list(VARIANTS[name].values), small_model(name)._problem.transform.size
    outputs = [named.logp(), *named_values(named, ["whitened", *names])]
    forward = function_of_values(named, outputs)
    back = function_of_values(whitened, [whitened.logp(), *named_values(whitened, names)])
    gaps = []
    for u in 0.5 * np.random.default_rng(2).standard_normal((2, size)):
        density, x, *values = forward(u)
        other_density, *others = back(x)
        for value, other in zip(values, others, strict=True):
            assert_allclose(value, other, rtol=1e-7)
        gaps.append(density - other_density)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-6)


def test_find_map_is_fit_map(rates):
    model = bm.Model(rates["JPY"][:500])
    options = {"jitter": False, "return_inferencedata": True, "progressbar": False, "tol": 1e-12}
    found = pm.find_MAP(model=model.to_pymc(), **options, **UNCOMPILED).posterior
    with allowing(*BOUNDS):
        for name, value in model.fit_map().params.items():
            assert found[name].item() == pytest.approx(value, rel=1e-3)


def test_initial_values_go_by_name():
    model, values = in_pymc("bekk-t"), VARIANTS["bekk-t"].values
    point = pm.initial_point.make_initial_point_fn(model=model, overrides=values)(0)
    found = function_of_values(model, named_values(model, values))(np.hstack(list(point.values())))
    for value, expected in zip(found, values.values(), strict=True):
        assert_allclose(value, expected, atol=1e-9)


def at_values(model, values):
    """The log likelihood, of a model that may have been changed."""
    plain = pm.model.transform.conditioning.remove_value_transforms(model)
    given = [values[x.name] for x in plain.value_vars]
    shaped = [np.reshape(x, v.type.shape) for x, v in zip(given, plain.value_vars, strict=True)]
    return evaluate(plain.value_vars, [plain.logp(plain["y"])], shaped)[0]


def test_other_data_bring_their_own_presample():
    variant = VARIANTS["garch"]
    other = variant.simulate(90, seed=5)
    expected = variant.plain(other)[0].sum()
    observed = pm.observe(in_pymc("garch"), {"y": other.to_numpy()})
    assert at_values(observed, variant.values) == pytest.approx(expected, rel=1e-10)
    model = small_model("garch").to_pymc()
    model.set_data("returns", other.to_numpy(), coords={"time": range(90)})
    assert at_values(model, variant.values) == pytest.approx(expected, rel=1e-10)
    assert pm.draw(model["y"], random_seed=1, mode="FAST_COMPILE").shape == (90, 1)


def test_other_returns_are_refused_where_other_data_would_be_stale(rates):
    variant = VARIANTS["dcc-asymmetric"]
    observed = pm.observe(in_pymc("dcc-asymmetric"), {"y": variant.simulate(90).to_numpy()})
    with pytest.raises(ValueError, match=r"Use pm\.set_data"):
        at_values(observed, variant.values)
    model = bm.Model(rates["JPY"][:300], variance_exog=X).to_pymc()
    observed = pm.observe(model, {"y": rates[["JPY"]][:400].to_numpy()})
    with pytest.raises(ValueError, match="differ in length"):
        at_values(observed, VARIANTS["garch"].values | {"variance_slope": 0.1})


def test_prior_draws_are_cut_off_together(rates):
    """Under uniform priors on the triangle, each weight is Beta(1, 2)."""
    uniform = pm.Uniform.dist(0, 1)
    model = bm.Model(rates["JPY"][:150], priors={"alpha": uniform, "beta": uniform}).to_pymc()
    options = {"var_names": ["alpha", "beta"], "random_seed": 1, **UNCOMPILED}
    prior = pm.sample_prior_predictive(400, model, **options).prior
    assert (prior["alpha"] + prior["beta"] < 1).all()
    for name in ("alpha", "beta"):
        assert stats.kstest(prior[name][0], stats.beta(1, 2).cdf).pvalue > 1e-3
    assert prior["beta"].equals(pm.sample_prior_predictive(400, model, **options).prior["beta"])
    beta = pm.draw(pm.do(model, {"alpha": 0.6})["beta"], 30, random_seed=1, mode="FAST_COMPILE")
    assert stats.kstest(beta, stats.uniform(0, 0.4).cdf).pvalue > 1e-3


def test_predictive_sampling_and_the_log_likelihood(rates):
    model = bm.Model(rates.iloc[:150, :2], bm.VARMA(1, diagonal=True), dist=bm.StudentT())
    with model.to_pymc():
        idata = pm.sample_prior_predictive(4, random_seed=1, **UNCOMPILED)
        idata["posterior"] = idata["prior"]
        rows = pm.compute_log_likelihood(idata, progressbar=False, **UNCOMPILED).log_likelihood["y"]
    assert idata.prior_predictive["y"].sizes == {"chain": 1, "draw": 4, "time": 149, "series": 2}
    assert rows.dims == ("chain", "draw", "time")
    values = idata.prior.to_dataset().isel(chain=0, draw=3).drop_vars("whitened")
    assert rows[0, 3].sum() == pytest.approx(model.fix(values).loglik)


def test_a_model_whose_block_is_open_is_left_alone():
    with pm.Model("outer", coords={"time": [1, 2]}) as outer:
        pm.Normal("mu")
        inner = small_model("egarch-2-1").to_pymc()
        pm.Normal("after")
    assert list(outer.named_vars) == ["outer::mu", "outer::after"]
    assert outer.coords == {"time": (1, 2)}
    assert list(inner.named_vars) == list(in_pymc("egarch-2-1").named_vars)


def test_a_spawned_worker_gets_the_kernels():
    script = (
        "import pickle, sys; op = pickle.load(sys.stdin.buffer);"
        "from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key as lower;"
        "print(lower.dispatch(type(op)).__module__, op.hold)"
    )
    ran = subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps(Recursion(2)), capture_output=True
    )
    assert ran.stdout.split() == [b"bayes_mgarch.backend.ops.lowering", b"2"]
    model = in_pymc("egarch-2-1")
    copies = model, pickle.loads(cloudpickle.dumps(model))
    first, second = (function_of_values(x, x.logp())(np.zeros(7)) for x in copies)
    assert first == second


def test_the_likelihood_serves_in_a_hierarchical_model(rates):
    variant, y = VARIANTS["garch"], rates[:60]
    with pm.Model() as hierarchy, allowing():
        typical = pm.Beta("typical", 2, 20)
        alpha = pm.Beta("alpha", mu=typical, nu=50, shape=3)
        for i, name in enumerate(y):
            rows = bm.Model(y[name]).log_likelihood(variant.values | {"alpha": alpha[i]})
            pm.Potential(name, rows.sum())
    value = hierarchy.potentiallogp
    inputs, point = hierarchy.value_vars, [0.0, np.full(3, stats.logistic.ppf(0.1))]
    found, gradient = evaluate(inputs, [value, pytensor.grad(value, inputs[1])], point)
    plain = [variant.plain(y[[name]]) for name in y]
    assert found == pytest.approx(sum(rows.sum() for rows, _ in plain))
    assert_allclose(gradient, [0.1 * 0.9 * slopes["alpha"][0] for _, slopes in plain])
