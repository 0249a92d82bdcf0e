"""Time for one effective draw of the slowest parameter. Ours is the whole `sample` call; PyMC's
leaves out its compiling."""

import time
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import arviz as az
import numpy as np
import pymc as pm

import bayes_mgarch as bm
from benchmarks.common import Row, rates, versus


def timed_sample(model: bm.Model) -> tuple[bm.Posterior, float]:
    model.sample(seed=0)
    begin = time.perf_counter()
    post = model.sample(seed=1)
    return post, time.perf_counter() - begin


def compared(
    work: str,
    model: bm.Model,
    against: str,
    theirs: pm.Model,
    target: float,
    gap: float,
    **options: Any,
) -> Row:
    """`gap` is how many posterior standard deviations the two means may be apart."""
    post, seconds = timed_sample(model)
    idata = pm.sample(model=theirs, random_seed=1, progressbar=False, cores=2, **options)
    names = list(post.idata.posterior)
    for name in names:
        mine, other = (x.posterior[name].to_numpy() for x in (post.idata, idata))
        distance = np.abs(mine.mean(axis=(0, 1)) - other.mean(axis=(0, 1)))
        assert (
            distance <= gap * np.hypot(mine.std(axis=(0, 1)), other.std(axis=(0, 1))) + 1e-9
        ).all(), name
    moving = idata.posterior.to_dataset()[names]
    moving = moving.where(moving.std(("chain", "draw")) > 1e-9)
    ess = min(float(x.min()) for x in az.ess(moving).data_vars.values())
    mine = seconds / post.summary().table["ess_bulk"].min()
    return versus(work, mine, against, idata.posterior.attrs["sampling_time"] / ess, target)


def rows() -> Iterator[Row]:
    y = rates(1).to_numpy()[:, 0]
    with pm.Model() as builtin:
        omega, shares = pm.HalfFlat("omega", initval=0.01), pm.Dirichlet("shares", np.ones(3))
        alpha, beta = pm.Deterministic("alpha", shares[0]), pm.Deterministic("beta", shares[1])
        pm.GARCH11("y", omega, alpha, beta, initial_vol=y.std(), observed=y)
    model = bm.Model(y, bm.Zero(), presample=y.var(), priors="flat")
    yield compared("GARCH(1,1), zero mean", model, "`pm.GARCH11`", builtin, 25, 0.15, chains=4)

    # The scripts have priors of their own, so on a short sample the posteriors agree roughly.
    y, short = rates(3, 500).to_numpy(), {"draws": 300, "tune": 300, "chains": 2}
    for script, volatility in [("bekk", bm.BEKK()), ("dcc", bm.DCC())]:
        model, plain = (
            bm.Model(y, volatility=volatility, dist=bm.StudentT()),
            import_module(script).build(y),
        )
        yield compared(
            f"{script.upper()}-t, 3 series, 500 rows", model, "`models/`", plain, 100, 2, **short
        )
