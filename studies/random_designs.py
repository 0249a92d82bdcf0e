"""Models and data drawn at random: the variant, the true values, the regressors and the sample.

The plain loops here share no code with the library, which they check.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayes_mgarch as bm

type Values = dict[str, Any]
type Generator = np.random.Generator

BURN = 300
# The variants of each kind, with their numbers of ARCH and GARCH lags.
MARGINS = {
    "ARCH(2)": bm.GARCH(2, 0),
    "GARCH": bm.GARCH(),
    "GARCH(2,2)": bm.GARCH(2, 2),
    "GJR": bm.GJR(),
    "EGARCH": bm.EGARCH(),
    "APARCH": bm.APARCH(),
}
SEVERAL = {
    "constant covariance": bm.ConstantCovariance(),
    "CCC": bm.CCC(),
    "DCC": bm.DCC(),
    "DCC with gaps": bm.DCC(),
    "variance spillovers": bm.CCC(spillover="variances"),
    "diagonal BEKK": bm.BEKK("diagonal"),
    "full BEKK": bm.BEKK(),
    "diagonal VECH": bm.VECH("diagonal"),
}


@dataclass(frozen=True)
class Case:
    model: bm.Model
    truth: pd.Series
    # What describes the design, for finding where coverage is poor.
    traits: dict[str, str]


def log_uniform(rng: Generator, low: float, high: float, size: Any = None) -> Any:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def weights(rng: Generator, arch: int, garch: int, is_typical: bool) -> np.ndarray:
    """Non-negative weights with a sum below 1: uniform over all such or, if `is_typical`, with
    the high persistence and the small reaction of daily returns."""
    if not (is_typical and garch):
        return rng.dirichlet(np.ones(arch + garch + 1))[1:]
    persistence, reaction = 1 - log_uniform(rng, 0.005, 0.2), log_uniform(rng, 0.02, 0.2)
    shares = [rng.dirichlet(np.ones(lags)) for lags in (arch, garch)]
    return np.r_[reaction * shares[0], (persistence - reaction) * shares[1]]


def innovations(rng: Generator, rows: int, k: int) -> tuple[Any, Values, np.ndarray]:
    """The part, its values, and uncorrelated draws of unit variance."""
    kind = rng.choice(["normal", "t", "GED"] if k == 1 else ["normal", "t"])
    if kind == "t":
        nu = 2 + log_uniform(rng, 1, 30)
        mixing = np.sqrt((nu - 2) / rng.chisquare(nu, (rows, 1)))
        return bm.StudentT(), {"nu": nu}, rng.standard_normal((rows, k)) * mixing
    if kind == "GED":
        law = stats.gennorm(shape := rng.uniform(0.9, 2.5))
        return bm.GED(), {"shape": shape}, law.rvs((rows, 1), random_state=rng) / law.std()
    return bm.Normal(), {}, rng.standard_normal((rows, k))


def regressor(rng: Generator, rows: int, kinds: list[str]) -> tuple[str, np.ndarray]:
    """Its kind, and its values (row, 1); it has no column if the kind is "none"."""
    time, period = np.arange(rows), int(log_uniform(rng, 5, 63))
    choices = {
        "none": np.empty((rows, 0)),
        "calendar years": 2000 + time / 250,
        "far from zero": rng.standard_normal(rows) + rng.uniform(-100, 100),
        "rare dummy": 1.0 * (time % period == 0),
        "regime dummy": 1.0 * (time > BURN + rng.uniform(0.2, 0.8) * (rows - BURN)),
        "positive": rng.exponential(size=rows),
    }
    kind = str(rng.choice(kinds))
    return kind, choices[kind] if kind == "none" else choices[kind][:, None]


def one_series(name: str, rng: Generator, z: np.ndarray, x: np.ndarray, is_typical: bool) -> Any:
    """The true values, and the residuals. x holds the variance's regressor, if it has one."""
    part, z = MARGINS[name], z[:, 0].tolist()
    alpha, beta = np.split(weights(rng, part.arch, part.garch, is_typical), [part.arch])
    p: Values = {"omega": 1 - alpha.sum() - beta.sum(), "alpha": alpha, "beta": beta}
    gamma, power = 0.0, 2.0
    if name == "GJR":
        # A rise and a fall share twice the average weight between them.
        gamma = p["gamma"] = rng.uniform(-2, 2) * alpha[0]
        alpha = p["alpha"] = alpha - gamma / 2
    if name == "APARCH":
        gamma, power = p["gamma"], p["power"] = rng.uniform(-1, 1), rng.uniform(1, 3)
        alpha = p["alpha"] = alpha / np.mean((np.abs(z) - gamma * np.array(z)) ** power)
    if name == "EGARCH":
        gamma = p["gamma"] = rng.uniform(-1, 1) * alpha[0]
        p["omega"] = 0.0
    level = np.full(len(z), p["omega"])
    if x.size:
        if name == "EGARCH":
            slope = rng.uniform(-2, 2) * (1 - beta[0]) / x.std()
        elif rng.random() < 1 / 3:
            slope = -rng.uniform() * p["omega"] / x.max()
        else:
            slope = log_uniform(rng, 0.1, 10) * p["omega"] / x.mean()
        p["variance_slope"], level = slope, level + slope * x[:, 0]

    def news(e: float, s: float, lag: int) -> float:
        if name == "EGARCH":
            return alpha[lag] * (abs(e) / s - np.sqrt(2 / np.pi)) + gamma * e / s
        if name == "GJR":
            return (alpha[lag] + gamma * (e < 0)) * e * e
        return alpha[lag] * (abs(e) - gamma * e) ** power

    e, sd, state = [0.0] * 2, [1.0] * 2, [float(name != "EGARCH")] * 2
    for t, shock in enumerate(z):
        now = level[t] + sum(news(e[-1 - i], sd[-1 - i], i) for i in range(part.arch))
        state.append(now + sum(beta[j] * state[-1 - j] for j in range(part.garch)))
        sd.append(np.exp(state[-1] / 2) if name == "EGARCH" else state[-1] ** (1 / power))
        e.append(sd[-1] * shock)
    return {key: value for key, value in p.items() if np.size(value)}, np.array(e[2:])[:, None]


def _filtered(step: Callable[[np.ndarray, np.ndarray], np.ndarray], H: Any, z: Any) -> np.ndarray:
    e = np.empty_like(z)
    for t, shock in enumerate(z):
        e[t] = np.linalg.cholesky(H) @ shock
        H = step(H, e[t])
    return e


def two_series(name: str, rng: Generator, z: np.ndarray, is_typical: bool) -> Any:
    """The true values, and the residuals."""
    alpha, beta = np.transpose([weights(rng, 1, 1, is_typical) for _ in range(2)])

    def correlation(low: float = -0.9) -> np.ndarray:
        return np.eye(2) + rng.uniform(low, 0.9) * (1 - np.eye(2))

    corr, omega = correlation(), 1 - alpha - beta
    if name == "constant covariance":
        return {"omega": corr}, z @ np.linalg.cholesky(corr).T
    intercept = corr * np.sqrt(np.outer(omega, omega))
    if name == "diagonal VECH":
        A, B = (np.sqrt(np.outer(x, x)) * correlation(0.3) ** 0.2 for x in (alpha, beta))
        pairs = np.triu_indices(2)
        p = {"omega": intercept[pairs], "A": A[pairs], "B": B[pairs]}
        return p, _filtered(lambda H, e: intercept + A * np.outer(e, e) + B * H, corr, z)
    if "BEKK" in name:
        A, B = np.diag(alpha**0.5), np.diag(beta**0.5)
        while name == "full BEKK":
            A, B = (np.diag(x**0.5) + rng.uniform(-size, size, (2, 2)) * (1 - np.eye(2))
                    for x, size in [(alpha, 0.3), (beta, 0.15)])  # fmt: skip
            if np.abs(np.linalg.eigvals(np.kron(A, A) + np.kron(B, B))).max() < 1:
                break
        p = {"A": A, "B": B} if name == "full BEKK" else {"A": A.diagonal(), "B": B.diagonal()}
        step = lambda H, e: intercept + np.outer(e @ A, e @ A) + B.T @ H @ B  # noqa: E731
        return p | {"omega": intercept}, _filtered(step, corr, z)

    p = {"omega": omega, "alpha": alpha, "beta": beta, "corr": corr}
    A, B, (a, b), Q = np.diag(alpha), np.diag(beta), (0.0, 0.0), corr
    if name == "variance spillovers":
        # Each series takes up to half of each weight from the other.
        swap = np.array([[-1, 1], [1, -1]])
        p["alpha"], p["beta"] = A, B = [
            np.diag(x) + (rng.uniform(0, 0.5, 2) * x)[:, None] * swap for x in (alpha, beta)
        ]
    if "DCC" in name:
        p["dcc_a"], p["dcc_b"] = a, b = weights(rng, 1, 1, is_typical)

    def step(H: np.ndarray, e: np.ndarray) -> np.ndarray:
        nonlocal Q
        h = H.diagonal()
        Q = (1 - a - b) * corr + a * np.outer(e, e) / np.sqrt(np.outer(h, h)) + b * Q
        scale = np.sqrt((omega + A @ e**2 + B @ h) / Q.diagonal())
        return Q * np.outer(scale, scale)

    return p, _filtered(step, corr, z)


def with_mean(rng: Generator, e: np.ndarray, x: np.ndarray, may_couple: bool) -> Any:
    """The mean's name, its part, its true values, and the series."""
    k = e.shape[1]
    kind = str(rng.choice(["constant", "AR(1)", "ARMA(1,1)"] if k == 1 else ["constant", "AR(1)"]))
    ar, ma = np.diag(rng.uniform(-0.95, 0.95, k)) * (kind != "constant"), np.zeros((k, k))
    part, p = bm.Constant(), {}
    if kind == "ARMA(1,1)":
        ma = rng.uniform(-0.95, 0.95, (1, 1))
        part, p = bm.VARMA(1, 1), {"ar": ar, "ma": ma}
    elif kind == "AR(1)" and may_couple:
        ar = rng.uniform(-0.6, 0.6, (k, k)) if k > 1 else ar
        ar *= min(0.95 / np.abs(np.linalg.eigvals(ar)).max(), 1)
        part, p = bm.VARMA(1), {"ar": ar}
    elif kind == "AR(1)":
        part, p = bm.VARMA(1, diagonal=True), {"ar": ar.diagonal()}

    def signed(low: float, high: float, size: Any) -> np.ndarray:
        return rng.choice([-1, 1], size) * log_uniform(rng, low, high, size)

    level, slope = signed(0.01, 100, k), signed(0.01, 30, (k, x.shape[1])) / x.std(axis=0)
    p["mu"] = level - ar @ level - slope @ x.mean(axis=0)
    y = p["mu"] + x @ slope.T + e
    y[0] = level
    for t in range(1, len(y)):
        y[t] += ar @ y[t - 1] + ma @ e[t - 1]
    return kind, part, p | ({"slope": slope} if x.size else {}), y


def in_unit(p: Values, unit: float, name: str) -> Values:
    """The true values for the series multiplied by `unit`."""
    powers = {"mu": 1, "slope": 1, "omega": p.get("power", 2), "variance_slope": 2}
    if name == "EGARCH":
        powers = {"mu": 1, "slope": 1}
        p = p | {"omega": p["omega"] + 2 * np.log(unit) * (1 - p["beta"][0])}
    return {key: value * unit ** powers.get(key, 0) for key, value in p.items()}


def case(seed: int, number: int) -> Case:
    rng = np.random.default_rng([seed, number])
    name = str(rng.choice(list(MARGINS if rng.random() < 0.6 else SEVERAL)))
    rows, is_typical = int(log_uniform(rng, 200, 2500)), rng.random() < 0.5
    dist, of_dist, z = innovations(rng, BURN + rows, 1 if name in MARGINS else 2)
    kinds = ["none", "none", "rare dummy", "regime dummy", "positive"]
    has_slopes = name in MARGINS and name != "APARCH"
    in_variance, v = regressor(rng, BURN + rows, kinds if has_slopes else ["none"])
    if name in MARGINS:
        p, e = one_series(name, rng, z, v, is_typical)
    else:
        p, e = two_series(name, rng, z, is_typical)
    kinds = ["none", "none", "calendar years", "far from zero", "rare dummy"]
    in_mean, x = regressor(rng, BURN + rows, kinds)
    of_mean, mean, of_level, y = with_mean(rng, e, x, "gaps" not in name)

    unit = log_uniform(rng, 1e-3, 1e3)
    y, options = unit * y[BURN:], {"exog": x[BURN:], "variance_exog": v[BURN:]}
    options = {key: values for key, values in options.items() if values.size}
    if "gaps" in name:
        y[1:-1][rng.random((rows - 2, 2)) < rng.uniform(0.02, 0.25)] = np.nan
        options["missing"] = "keep"
    model = bm.Model(y, mean, (MARGINS | SEVERAL)[name], dist, **options)
    traits = {
        "variant": name,
        "dynamics": "like daily returns" if is_typical else "uniform",
        "observations": "under 500" if rows < 500 else "500 or more",
        "mean": of_mean,
        "mean regressor": in_mean,
        "variance regressor": in_variance,
        "innovation": type(dist).__name__,
    }
    return Case(model, model.fix(in_unit(p | of_dist | of_level, unit, name)).params, traits)
