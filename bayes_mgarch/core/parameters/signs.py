"""The reported sign of a matrix that enters the model squared, as BEKK's A and B do.

Its first entry is positive where the data determine that entry's sign. Where they do not, that
rule would mix the matrix with its negative, so the best determined diagonal entry is positive.
"""

from collections.abc import Iterable

import numpy as np

from bayes_mgarch.core.parameters.layout import Layout

# The data determine the sign of an entry that lies this many standard errors from zero.
_DETERMINED = 3.0


def _leader(values: np.ndarray, errors: np.ndarray) -> int:
    """Which diagonal entry is to be positive. One without a standard error is passed over."""
    with np.errstate(divide="ignore", invalid="ignore"):
        t_ratios = np.nan_to_num(np.abs(values) / errors)
    return 0 if t_ratios[0] > _DETERMINED else int(t_ratios.argmax())


def orient_draws(layout: Layout, signless: Iterable[np.ndarray], theta: np.ndarray) -> None:
    """Give draws (draw, entry) their signs, in place. `signless` has each matrix's entries."""
    for entries in signless:
        diagonal = entries[layout.is_own[entries]]
        sizes = np.abs(theta[:, diagonal])
        # The draws agree with each other once the entry that is furthest from zero has one sign.
        best = diagonal[(sizes.mean(axis=0) / (sizes.std(axis=0) + np.spacing(1))).argmax()]
        theta[:, entries] *= np.where(theta[:, [best]] < 0, -1.0, 1.0)
        means = theta[:, diagonal].mean(axis=0)
        if means[_leader(means, theta[:, diagonal].std(axis=0))] < 0:
            theta[:, entries] *= -1


def of_estimate(
    layout: Layout, signless: Iterable[np.ndarray], theta: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    """The factor, 1 or -1, that gives each entry of a point estimate its sign."""
    factors = np.ones(layout.size)
    for entries in signless:
        diagonal = entries[layout.is_own[entries]]
        if theta[diagonal[_leader(theta[diagonal], errors[diagonal])]] < 0:
            factors[entries] = -1.0
    return factors
