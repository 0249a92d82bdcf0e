"""Time and peak memory as the data grow. Each case runs in a process of its own."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import bayes_mgarch as bm
from bayes_mgarch.inference.sampling.draws import Draws, Settings
from benchmarks.common import Row, duration, once, peak, python, simulated


def bands(y: np.ndarray) -> Callable[[], Any]:
    # Draws from the normal approximation stand in for a posterior: the work is the same.
    fit = bm.Model(y, dist=bm.StudentT()).fit_two_step()
    problem, theta = fit._problem, np.tile(fit._estimate.theta, (4, 1000, 1))
    theta[..., problem.free] += (
        0.1 * fit.std_err.to_numpy() * np.random.default_rng(0).standard_normal((4, 1000, 1))
    )
    post = bm.Posterior(problem, Draws(theta[..., problem.layout.twin], {}, Settings()))
    return lambda: (post.bands("volatility"), post.bands("correlation"))


def job(kind: str, y: np.ndarray) -> Callable[[], Any]:
    if kind == "bands":
        return bands(y)
    family = {"BEKK": bm.BEKK(), "VECH": bm.VECH()}.get(kind.split("-")[0])
    model = bm.Model(y, volatility=family, dist=bm.StudentT())
    method = {"MLE": model.fit_mle, "two-step": model.fit_two_step}.get(kind.split()[-1])

    def checked() -> None:
        assert (method() if method else model.sample(seed=1)).converged

    return checked


def measure(kind: str, rows: int, k: int) -> None:
    y = simulated(rows, k)
    if kind.endswith("MLE"):
        job(kind, y[:500])()  # loads the kernels and builds the graphs
    run = job(kind, y)
    before = peak()
    print(once(run), peak(), peak() - before)


def row(kind: str, rows: int, k: int, limit: int | None = None, above: bool = False) -> Row:
    printed = python(f"from benchmarks.growth import measure; measure({kind!r}, {rows}, {k})")
    seconds, total, added = map(float, printed.split())
    target = ""
    if limit:
        met = (added if above else total) <= 1024 * limit
        target = f"{limit} GB{' added' * above}: {'met' if met else '**missed**'}"
    ours = f"{duration(seconds)}; peak {total:.0f} MB, {added:.0f} added"
    return Row(f"{kind}, {k} series × {rows:,} rows", ours, target=target)


def rows() -> Iterator[Row]:
    yield row("bands", 5000, 10, limit=1, above=True)
    yield row("DCC-t two-step", 2500, 100, limit=2)
    yield row("DCC-t posterior", 2000, 10, limit=2)
    for kind, k in [("GARCH-t MLE", 1), ("DCC-t MLE", 3)]:
        for n in (2000, 20_000, 200_000):
            yield row(kind, n, k)
    for kind, k in [("DCC-t MLE", 10), ("DCC-t MLE", 20), ("BEKK-t MLE", 5), ("VECH-t MLE", 3)]:
        yield row(kind, 2000, k)
