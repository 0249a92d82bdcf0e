"""What `sample` does about other modes, conflicting priors and short chains."""

from itertools import pairwise

import numpy as np
import pytest
from given import returns
from scipy import signal, special, stats
from variants import allowing

import bayes_mgarch as bm
from bayes_mgarch.inference.sampling import mixture
from bayes_mgarch.inference.sampling.runner import Runner


def two_modes():
    """With every other row at zero, (ar, ma) and (-ar, -ma) have one likelihood. The prior then
    favours one."""
    y = np.zeros(601)
    y[::2] = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal(301))
    priors = {"ar": bm.Prior("Normal", mu=0.5, sigma=1), "ma": bm.Prior("Normal", mu=0, sigma=1)}
    held = {"mu": 0, "omega": 1}
    with allowing("is zero in 50%"):
        return y, bm.Model(y, bm.VARMA(1, 1), bm.ConstantCovariance(), priors=priors, fixed=held)


def test_two_modes_get_the_weights_that_quadrature_gives():
    y, model = two_modes()
    grid = np.linspace(-1, 1, 300)
    ar, ma, e = grid[:, None], grid, 0.0
    log_density = stats.norm.logpdf(ar, 0.5) + stats.norm.logpdf(ma)
    for before, now in pairwise(y):
        e = now - ar * before - ma * e
        log_density = log_density - 0.5 * (e**2 + np.log(2 * np.pi))
    weights = special.softmax(log_density).sum(axis=1)
    assert weights[abs(grid) < 0.3].sum() < 1e-8
    assert 0.6 < weights[grid > 0].sum() < 0.8

    with pytest.warns(bm.FitWarning, match="has 2 modes"):
        post = model.sample(seed=1)
    draws = post.draws["ar"]
    assert post.converged
    assert (draws > 0).mean() == pytest.approx(weights[grid > 0].sum(), abs=0.02)
    assert draws.abs().mean() == pytest.approx(weights @ abs(grid), abs=0.005)
    exact = special.logsumexp(log_density) + 2 * np.log(grid[1] - grid[0])
    assert post.log_evidence == pytest.approx(exact, abs=4 * post.log_evidence.error)


def test_modes_that_cannot_be_weighed_are_not_called_converged(monkeypatch, tmp_path):
    monkeypatch.setattr(mixture.Stratum, "log_mass", lambda *_: mixture.Integral(np.nan, np.inf))
    with pytest.warns(bm.FitWarning, match="could not be weighed"):
        post = two_modes()[1].sample(seed=1, thin=1)
    post.save(tmp_path / "fit.nc")
    assert not post.converged
    assert not bm.load(tmp_path / "fit.nc").converged


def near_ridge():
    e = returns(1, 1000).to_numpy()[:, 0] - 0.02
    return signal.lfilter([1, -0.85], [1, -0.95], e)


def test_a_real_common_root_is_found_and_a_prior_that_hides_it_is_named():
    with allowing():
        draws = bm.Model(near_ridge(), bm.VARMA(1, 1)).sample(seed=1).draws
    assert draws["ar"].quantile(0.005) < 0.95 < draws["ar"].quantile(0.995)
    assert draws["ar"].std() < 0.05
    tight = dict.fromkeys(("ar", "ma"), bm.Prior("Normal", mu=0, sigma=0.1))
    with pytest.warns(bm.FitWarning, match="conflicts with the data for (ar|ma)"):
        bm.Model(near_ridge(), bm.VARMA(1, 1), priors=tight).sample(seed=1)


@pytest.mark.parametrize(
    ("name", "prior"),
    [
        ("alpha", bm.Prior("Normal", mu=0.3, sigma=0.02)),
        ("beta", bm.Prior("Uniform", lower=0, upper=0.5)),
    ],
)
def test_a_users_prior_in_conflict_is_named_everywhere(rates, tmp_path, name, prior):
    with pytest.warns(bm.FitWarning, match=f"conflicts with the data for {name}:"):
        post = bm.Model(rates["JPY"], priors={name: prior}).sample(seed=1)
    assert post.converged
    assert "conflicts with the data" in " ".join(post.summary().notes)
    if name == "beta":
        bm.write_report(tmp_path / "report.html", post)
        assert "conflicts with the data for beta" in (tmp_path / "report.html").read_text("utf-8")


def test_a_tight_prior_that_agrees_with_the_data_is_quiet():
    with allowing():
        prior = bm.Prior("Normal", mu=0.1, sigma=0.005)
        assert not bm.Model(returns(1, 2000), priors={"alpha": prior}).sample(seed=1).notes


def test_chains_that_are_too_short_go_on(monkeypatch):
    def model():
        return bm.Model(returns(1, 2000))

    options = {"draws": 400, "seed": 1, "target_accept": 0.9}
    with allowing("R-hat", "effective"):
        first = model().sample(thin=1, **options)
    least = first.summary().table[["ess_bulk", "ess_tail"]].min(axis=None)
    monkeypatch.setattr("bayes_mgarch.inference.sampling.nuts.MIN_ESS", 1.1 * least)
    monkeypatch.setattr("bayes_mgarch.inference.sampling.nuts.MAX_THIN", 2)
    lengths, run = [], Runner.run

    def counted(self, jobs, doing):
        lengths.append(jobs[0].length)
        return run(self, jobs, doing)

    monkeypatch.setattr(Runner, "run", counted)
    longer = model().sample(**options)
    assert lengths == [400, 400]
    assert np.array_equal(longer.draws.loc[0][:200], first.draws.loc[0][1::2])


def test_an_attempt_that_costs_too_much_leaves_the_first_run_and_its_warning(monkeypatch):
    model = bm.Model(returns(1))
    monkeypatch.setattr("bayes_mgarch.inference.sampling.nuts.MIN_ESS", 10**6)
    monkeypatch.setattr("bayes_mgarch.inference.sampling.convergence.MIN_ESS", 10**6)
    monkeypatch.setattr("bayes_mgarch.inference.sampling.nuts.RETRY_GRADIENTS_PER_DRAW", 1)
    with pytest.warns(bm.FitWarning, match="effective sample size"):
        given_up, first = (model.sample(400, seed=1, thin=thin) for thin in (None, 1))
    assert given_up.draws.equals(first.draws)


def test_a_mode_whose_first_entry_straddles_zero_is_not_cut_in_two():
    model = bm.Model(returns(2), bm.Zero(), bm.BEKK("diagonal"))
    problem, values = model._problem, {"omega": 0.1 * np.eye(2), "A": [0.01, 0.3], "B": [0.9, 0.9]}
    mode = problem.coordinates(problem.layout.join(values))
    v = mode + 0.03 * np.random.default_rng(0).standard_normal((50, len(mode)))
    is_signless = problem.transform.matrix[np.concatenate(problem.signless)].any(axis=0)
    mirrored = np.where(is_signless, -v, v)
    assert not np.array_equal(problem.folded(v), v)
    assert np.array_equal(problem.folded(mirrored, like=mode), v)
