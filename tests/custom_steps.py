"""Volatilities as a user would write them."""

import numpy as np
import pytensor.tensor as pt

import bayes_mgarch as bm


class MyGARCH(bm.Custom):
    omega = bm.Param(lower=0, unit=2, start=0.05)
    alpha = bm.Param(lower=0, upper=1, start=0.05)
    beta = bm.Param(lower=0, upper=1, start=0.9)

    def first(self, p, variance):
        return {"h": variance}

    def step(self, p, state, e):
        return {"h": p["omega"] + p["alpha"] * e**2 + p["beta"] * state["h"]}


class MyEGARCH(bm.Custom):
    omega = bm.Param()
    alpha = bm.Param(start=0.1)
    gamma = bm.Param()
    beta = bm.Param(lower=0, upper=1, start=0.95)

    def first(self, p, variance):
        return {"h": variance}

    def step(self, p, state, e):
        z = e / pt.sqrt(state["h"])
        news = p["alpha"] * (abs(z) - np.sqrt(2 / np.pi)) + p["gamma"] * z
        return {"h": pt.exp(p["omega"] + news + p["beta"] * pt.log(state["h"]))}


class MyBEKK(bm.Custom):
    omega = bm.Param(matrix="covariance", start=0.03)
    A = bm.Param(dims=("source", "series"), unit=(-1, 1), start=0.25)
    B = bm.Param(dims=("source", "series"), unit=(-1, 1), start=0.95)

    def first(self, p, variance):
        return {"H": variance}

    def step(self, p, state, e):
        news = p["A"].T @ e
        return {"H": p["omega"] + pt.outer(news, news) + p["B"].T @ state["H"] @ p["B"]}


class Component(bm.Custom):
    """A long-run level q, and a variance h that moves about it (Engle and Lee 1999).

    The two components can trade places, so the bounds say that q is the slower.
    """

    omega = bm.Param(lower=0, unit=2, start=0.01)
    rho = bm.Param(lower=0.95, upper=1, start=0.99)
    phi = bm.Param(lower=0, upper=1, start=0.03)
    alpha = bm.Param(lower=0, upper=1, start=0.05)
    beta = bm.Param(lower=0, upper=0.9, start=0.8)

    def first(self, p, variance):
        return {"h": variance, "q": variance}

    def step(self, p, state, e):
        h, q = state["h"], state["q"]
        level = p["omega"] + p["rho"] * q + p["phi"] * (e**2 - h)
        return {"h": level + p["alpha"] * (e**2 - q) + p["beta"] * (h - q), "q": level}
