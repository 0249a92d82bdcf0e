"""A panel's log likelihood, date by date: the full one, of the series that each date has."""

from functools import lru_cache
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import Mode

from bayes_mgarch.core.panel import full
from bayes_mgarch.core.panel.filtering import Filtered
from bayes_mgarch.core.panel.latent import latent, own_log_density
from bayes_mgarch.core.panel.problem import Shared
from bayes_mgarch.parts.innovations import Innovation, Standardised
from bayes_mgarch.parts.parameters import Sizes


@lru_cache(maxsize=8)
def _log_density(dist: Innovation) -> Any:
    """The log density, as a function of z and the innovation's parameters."""
    z, p = pt.dvector(), {x.name: pt.dscalar() for x in dist.parameters(Sizes(1))}
    density = dist.log_likelihood(p, Standardised(1, 0.0, z * z, z))
    return pytensor.function([z, *p.values()], density, mode=Mode("py", None))


def of_draw(filtered: Filtered, draw: int, p: Shared, target: np.ndarray, first: int) -> np.ndarray:
    """The log likelihood of each date from the `first` on, under one of the filtered draws."""
    panel, h = filtered.panel, filtered.h[draw]
    z, x = filtered.e(draw) / np.sqrt(h), latent(panel, filtered.scores(draw), p.nu)
    own = -np.log(h) / 2
    if panel.copula:
        own -= own_log_density(x, p.nu)
        for i, column in enumerate(np.nan_to_num(z).T):
            dist, values = filtered.innovation(i, draw)
            own[:, i] += _log_density(dist)(column, *values.values())
    blocks = full.through_time(x, target, p, first=first)
    joint = np.concatenate([full.log_densities(x[rows], Q, p.nu) for rows, Q in blocks])
    return joint + np.where(np.isnan(z), 0.0, own)[first:].sum(axis=1)
