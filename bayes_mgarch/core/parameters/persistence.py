"""A prior on the sum of an equation's weights, in place of their own.

Terms that keep a prior of their own, or are fixed, take their part of the sum. The m others share
out the rest R uniformly, which has the density R^(1 - m). So the sum has just the prior that was
given, cut off where R is negative.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayes_mgarch.core.parameters.joint_transform import JointTransform
from bayes_mgarch.core.parameters.layout import Layout
from bayes_mgarch.parts.parameters import Parameter, Share
from bayes_mgarch.parts.priors import Prior

# For each sum that can have a prior, the axes of the parameters that are its terms.
_AXES = {"persistence": ("lag", "series"), "correlation_persistence": ()}


@dataclass(frozen=True, eq=False)
class Persistence:
    """A user's prior on one sum of weights, such as alpha + beta for the series `series`."""

    label: str
    prior: Prior
    series: int
    # For each entry of theta: its weight in the sum, and whether it is one of the m that share R.
    weights: np.ndarray
    sharing: np.ndarray

    def rest(self, transform: JointTransform) -> np.ndarray:
        """R's weight on each of the transform's points."""
        own = np.zeros(transform.size, dtype=bool)
        for constraint, place in transform.places.items():
            if self.sharing[constraint.entries].any():
                own[place] = self.sharing[constraint.entries]
        return own * (self.weights @ transform.matrix)

    def inside(self, theta: np.ndarray) -> np.ndarray:
        """Theta with the sum moved to the middle of the prior's bounds."""
        middle = np.clip(self.prior.bounds(), 0, 1).mean()
        shared = self.weights @ (theta * self.sharing)
        factor = 1 + (middle - self.weights @ theta) / shared
        return np.where(self.sharing, factor * theta, theta)


def names_of(series: Sequence[str]) -> list[str]:
    """What `priors=` may name, besides the parameters."""
    return [*_AXES, *(f"persistence[{name}]" for name in series if len(series) > 1)]


def _terms(layout: Layout, kind: str, i: int) -> Iterator[tuple[Parameter, Share, np.ndarray]]:
    """The declarations in series i's sum of this `kind`, each with its support and its entries."""
    for parameter in layout.parameters:
        share = parameter.support
        if isinstance(share, Share) and parameter.dims == _AXES[kind] and not share.weighed_by_data:
            yield parameter, share, layout.entries(parameter)[layout.series_of(parameter) == i]


def _persistence(layout: Layout, label: str, prior: Prior, i: int, left: np.ndarray) -> Persistence:
    """The sum for series i under this prior. Its entries in the mask `left` share it out."""
    weights = np.zeros(layout.size)
    for _, share, entries in _terms(layout, label.partition("[")[0], i):
        weights[entries] = share.weight
    return Persistence(label, prior, i, weights, left & (weights > 0))


def persistences(
    layout: Layout, priors: Mapping[str, Prior], series: Sequence[str], left: np.ndarray
) -> list[Persistence]:
    """The sums that `priors` names. `left` masks the free entries without a prior of their own."""
    found = []
    for i, name in enumerate(series):
        label = f"persistence[{name}]" if len(series) > 1 else "persistence"
        if prior := priors.get(label) or priors.get("persistence"):
            arguments = {n: x[i] if x.ndim else x for n, x in prior.arguments.items()}
            found.append(_persistence(layout, label, Prior(prior.family, **arguments), i, left))
    if prior := priors.get(label := "correlation_persistence"):
        found.append(_persistence(layout, label, prior, 0, left))
    return found


def check_terms(layout: Layout, persistence: Persistence, free: np.ndarray) -> None:
    """Refuse a prior that has nothing to act on, or a rest that is not linear in the terms."""
    label, sharing = persistence.label, persistence.sharing
    if not sharing.any():
        raise ValueError(
            f"Each term of {label} is fixed or has a prior already, which settles that of their "
            "sum. Leave one term without."
        )
    for parameter, share, entries in _terms(layout, label.partition("[")[0], persistence.series):
        if share.adds_to:
            first = layout.index[parameter.name].flat[0]
            partners = layout.index[share.adds_to].flat[entries - first]
            if (free[entries] & ~sharing[entries] & sharing[partners]).any():
                raise ValueError(
                    f"Beside a prior on {label}, one on {parameter.name} needs one on "
                    f"{share.adds_to} too, as {share.adds_to} bounds it. Give both, or neither."
                )
