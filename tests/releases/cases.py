"""The fits and backtests of which a release leaves files, and the figures kept beside them."""

import numpy as np
import pandas as pd

import bayes_mgarch as bm

SHORT = {"draws": 40, "tune": 100, "chains": 2}


def returns(folder):
    """300 of the bundled returns, rounded, so that they are the same bytes on any machine."""
    return pd.read_csv(folder / "returns.csv", index_col=0, parse_dates=True)


def _mondays(y):
    return pd.Series(y.index.day_of_week == 0, y.index, float, name="monday")


def fits(y):
    """By the name of its file, how to make each fit."""
    one, two, t = y["USD"], y[["USD", "JPY"]], bm.StudentT()
    priors = {"nu": bm.Prior("Gamma", alpha=4, beta=0.5)}
    with_regressor = bm.Model(one, bm.VARMA(1, 1), bm.EGARCH(), bm.SkewT(), exog=_mondays(y))
    mixed = bm.DCC([bm.GJR(), bm.GARCH(), bm.GARCH()], asymmetric=True)
    spillover = bm.Model(two, bm.VARMA(1), bm.CCC(spillover="variances"), fixed={"mu": 0.0})
    late = y.copy()
    late.iloc[:40, 1] = np.nan
    panel = bm.Model(late, dist=bm.Copula(bm.SkewT()), missing="keep")
    return {
        "copula_with_gaps": panel.fit_two_step,
        "copula_posterior": lambda: panel.sample_two_step(**SHORT, seed=1),
        "cut_posterior": lambda: bm.Model(two, dist=t).sample_two_step(**SHORT, seed=1),
        "garch_t": bm.Model(one, dist=t).fit_mle,
        "arma_egarch_skewt": with_regressor.fit_mle,
        "dcc_two_step": bm.Model(y, volatility=mixed, dist=t).fit_two_step,
        "var_ccc_spillover": spillover.fit_mle,
        "bekk_map": bm.Model(two, None, bm.BEKK(), t, priors=priors).fit_map,
        "vech_appended": lambda: (
            bm.Model(two[:280], bm.Zero(), bm.VECH("diagonal")).fit_mle().append(two[280:])
        ),
        "gjr_posterior": lambda: bm.Model(one, None, bm.GJR(), t).sample(**SHORT, seed=1),
        "dcc_posterior": lambda: bm.Model(two, dist=t, priors=priors).sample(**SHORT, seed=1),
        "bekk_posterior": lambda: bm.Model(two, None, bm.BEKK()).sample(**SHORT, seed=1),
        "ccc_spillover_posterior": lambda: spillover.sample(**SHORT, seed=1),
    }


def backtests(y):
    """By the name of its checkpoint, each run's model and arguments. Each has two stretches."""
    one, two = y["USD"], y[["USD", "JPY"]]
    priors = {"alpha": bm.Prior("Beta", alpha=2, beta=10)}
    given = bm.Model(one, bm.VARMA(1), exog=_mondays(y), priors=priors, fixed={"mu": 0.0})
    mixed = bm.Model(two, volatility=bm.DCC([bm.GJR(), bm.GARCH()]), presample="backcast")
    every_10 = {"window": 250, "refit_every": 10}
    return {
        "mle": (bm.Model(one, dist=bm.StudentT()), {"window": 272}),
        "map": (given, {"window": 272, "method": "map", "expanding": True, "level": 0.05}),
        "two_step": (mixed, every_10 | {"method": "two-step", "weights": [0.7, 0.3]}),
        "copula": (bm.Model(two, dist=bm.Copula(bm.StudentT())), every_10 | {"method": "two-step"}),
        "nuts": (bm.Model(one), every_10 | {"method": "nuts", "sampler": SHORT, "seed": 3}),
    }


def figures_of_fit(fit):
    """What follows from the file with no search and no simulation."""
    exog = {"exog": [1.0]} if "slope" in " ".join(fit.summary().table.index) else {}
    ahead = fit.forecast(1, **exog)
    numbers = {
        "nobs": fit.nobs,
        "last covariance": fit.conditional_covariance[-1],
        "next mean": ahead.mean,
        "next covariance": ahead.covariance,
    }
    if not isinstance(fit.model.dist, bm.Copula):
        numbers["value at risk"] = ahead.value_at_risk()["value_at_risk"]
    if is_sampled := hasattr(fit, "draws"):
        labels = fit.draws.columns
        numbers |= {"means": fit.draws.mean(), "last draw": fit.draws.iloc[-1]}
        if isinstance(fit, bm.Posterior):
            numbers["log likelihood"] = fit.log_likelihood()["y"].sum("time").mean()
    else:
        labels = fit.params.index
        numbers |= {"params": fit.params, "std_err": fit.std_err, "log likelihood": fit.loglik}
    words = {"labels": list(labels), "last row": str(fit.data.index[-1])}
    if is_sampled or fit.method == "map":
        words["priors"] = fit.priors["prior"].to_dict()
    return {"words": words, "numbers": {n: np.ravel(x).tolist() for n, x in numbers.items()}}


def figures_of_backtest(result):
    """Each column by forecast row, and each parameter by window."""
    columns = ["mean", "volatility", "value_at_risk", "expected_shortfall", "pit"]
    rows = result.forecasts[columns].join(result.scores[["log_score", "qlike"]])
    return {"rows": rows.to_dict("list"), "params": result.params.to_dict("list")}
