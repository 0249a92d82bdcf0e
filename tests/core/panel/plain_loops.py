"""Step two and the margins' filter as plain loops."""

import numpy as np
from scipy import stats


def garch(y, mu, omega, alpha, beta, gamma=0.0):
    """h in each row and the next. Across a gap it follows its forecast."""
    e = y - mu
    first = np.flatnonzero(~np.isnan(e))[0]
    h = np.full(len(y) + 1, omega + (alpha + gamma / 2 + beta) * np.nanmean(e**2))
    for t in range(first, len(y)):
        shock = (
            (alpha + gamma / 2) * h[t]
            if np.isnan(e[t])
            else (alpha + gamma * (e[t] < 0)) * e[t] ** 2
        )
        h[t + 1] = omega + shock + beta * h[t]
    return h


def dcc(x, target, a, b, nu=np.inf, least=1, g=0.0, offset=0.0):
    """The log density of each row that has `least` series, and R in the next.

    With g, at most one series may be missing in a row that has any.
    """
    Q, rows = target, np.zeros(len(x))
    for t in range(len(x) + 1):
        R = Q / np.sqrt(np.outer(Q.diagonal(), Q.diagonal()))
        if t == len(x):
            return rows, R
        o = ~np.isnan(x[t])
        seen = R[np.ix_(o, o)]
        if o.sum() >= least and np.isinf(nu):
            rows[t] = stats.multivariate_normal.logpdf(x[t, o], cov=seen)
        elif o.sum() >= least:
            rows[t] = stats.multivariate_t.logpdf(x[t, o], shape=seen * (nu - 2) / nu, df=nu)
        gain = R[:, o] @ np.linalg.inv(seen)
        mean = gain @ x[t, o]
        Q = (1 - a - b) * target + a * (np.outer(mean, mean) + R - gain @ R[o]) + b * Q
        if g and o.any():
            m = np.minimum(mean, 0)
            products = np.outer(m, m)
            for i in np.flatnonzero(~o):
                given = stats.norm(mean[i], np.sqrt((R - gain @ R[o])[i, i]))
                products[i] = products[:, i] = m * given.expect(lambda x: x, ub=0)
                products[i, i] = given.expect(lambda x: x * x, ub=0)
            Q = Q + g * (products - offset)
