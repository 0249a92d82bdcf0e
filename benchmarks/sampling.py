"""Time for one effective draw of the slowest parameter. Ours is the whole `sample` call; PyMC's
leaves out its compiling. Each pair of posterior means must agree within Monte Carlo error."""

import time
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np
import pymc as pm
from arviz_stats.base import array_stats

import bayes_mgarch as bm
from benchmarks.common import Row, rates, versus


def timed_sample(model: bm.Model) -> tuple[bm.Posterior, float]:
    model.sample(seed=0)
    begin = time.perf_counter()
    post = model.sample(seed=1)
    return post, time.perf_counter() - begin


def compared(
    work: str, model: bm.Model, against: str, theirs: pm.Model, target: float | None, **options: Any
) -> Row:
    post, seconds = timed_sample(model)
    idata = pm.sample(model=theirs, random_seed=1, progressbar=False, cores=2, **options)
    names = list(post.idata.posterior)
    mine, other = (x.posterior.to_dataset()[names] for x in (post.idata, idata))
    ours = post.summary().table["ess_bulk"].min()
    least = np.inf
    for name in names:
        a, b = (x[name].to_numpy().reshape(*x[name].shape[:2], -1) for x in (mine, other))
        for i in np.flatnonzero(a.std(axis=(0, 1)) > 1e-12):
            ess = float(array_stats.ess(b[..., i]))
            error, least = a[..., i].std() * np.sqrt(1 / ess + 1 / ours), min(least, ess)
            assert abs(a[..., i].mean() - b[..., i].mean()) < 4 * error, f"{name} differs"
    theirs_each = idata.posterior.attrs["sampling_time"] / least
    return versus(work, seconds / ours, against, theirs_each, target)


def priors_of_scripts(y: np.ndarray) -> dict[str, dict[str, bm.Prior]]:
    """Where they differ from the defaults, so that both sides sample one posterior."""
    mu, own = bm.Prior("Normal", mu=0, sigma=y.std(axis=0)), np.eye(y.shape[1])
    # Cut off at a sum of 1, these two are the scripts' Dirichlet.
    small, large = bm.Prior("Beta", alpha=1.5, beta=1), bm.Prior("Beta", alpha=10, beta=1)
    return {
        "bekk": {
            "mu": mu,
            "A": bm.Prior("Normal", mu=0.25 * own, sigma=0.1),
            "B": bm.Prior("Normal", mu=0.93 * own, sigma=0.05),
        },
        "dcc": {
            "mu": mu,
            "omega": bm.Prior("HalfNormal", sigma=0.1 * y.var(axis=0)),
            **dict.fromkeys(("alpha", "dcc_a"), small),
            **dict.fromkeys(("beta", "dcc_b"), large),
        },
    }


def rows() -> Iterator[Row]:
    y = rates(1).to_numpy()[:, 0]
    with pm.Model() as builtin:
        omega, shares = pm.HalfFlat("omega", initval=0.01), pm.Dirichlet("shares", np.ones(3))
        alpha, beta = pm.Deterministic("alpha", shares[0]), pm.Deterministic("beta", shares[1])
        pm.GARCH11("y", omega, alpha, beta, initial_vol=y.std(), observed=y)
    model = bm.Model(y, bm.Zero(), presample=y.var(), priors="flat")
    yield compared("GARCH(1,1), zero mean", model, "`pm.GARCH11`", builtin, 25, chains=4)

    y, short = rates().to_numpy(), {"draws": 400, "tune": 300, "chains": 2}
    for script, volatility in [("dcc", bm.DCC()), ("bekk", bm.BEKK())]:
        priors, plain = priors_of_scripts(y)[script], import_module(script).build(y)
        model = bm.Model(y, volatility=volatility, dist=bm.StudentT(), priors=priors)
        yield compared(f"{script.upper()}-t, 3 series", model, "`models/`", plain, 100, **short)
