"""Which prior each entry of theta has: its declaration's default, or one that the user gave."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bayes_mgarch.core.parameters.layout import Layout
from bayes_mgarch.core.parameters.persistence import Persistence
from bayes_mgarch.parts.parameters import Parameter
from bayes_mgarch.parts.priors import Prior

# The prior of an ARMA intercept scales with 1 - Σ ar, but not below this, or it would collapse to a
# spike at a unit root.
_LEAST_GAP = 0.01


@dataclass(frozen=True)
class Piece:
    """Entries that share one family of prior. Each array has one value for each entry."""

    prior: Prior
    entries: np.ndarray
    arguments: dict[str, np.ndarray]
    # The entry that is added to each before the prior applies, or -1.
    added: np.ndarray

    def bounds(self) -> np.ndarray:
        """The lower and upper ends (2, entry) of the prior's support."""
        lower, upper = Prior(self.prior.family, **self.arguments).bounds()
        return np.array(np.broadcast_arrays(lower, upper, self.entries)[:2])

    def inside(self, values: np.ndarray) -> np.ndarray:
        """Starting values within the support. With two bounds that is their middle, and otherwise
        it is these values, moved just inside any bound that they break.
        """
        lower, upper = self.bounds()
        with np.errstate(invalid="ignore"):
            middle = (lower + upper) / 2
        nearest = np.clip(values, lower, upper)
        return np.where(np.isfinite(middle), middle, nearest + 0.01 * (nearest - values))


@dataclass(frozen=True)
class Choice:
    """The prior of a declaration, or of some of its entries.

    A default prior is on `standardised` values, and a user's is in the data's units.
    """

    parameter: Parameter
    prior: Prior
    standardised: bool
    # A mask of the entries of theta that it is for, if it is not for all that are declared.
    only: np.ndarray | None = field(default=None, compare=False)
    # The label of the entry, if the user gave this prior to a single one.
    label: str | None = None

    def covers(self, layout: Layout) -> np.ndarray:
        """A mask of the entries of theta that have this prior."""
        declared = np.zeros(layout.size, dtype=bool)
        declared[layout.entries(self.parameter)] = True
        return declared if self.only is None else declared & self.only

    def pieces(self, layout: Layout, among: np.ndarray) -> Iterator[Piece]:
        """The pieces of this prior for the entries in the mask `among`. A flat prior has none, and
        nor has a prior on a whole matrix.
        """
        if self.prior.is_flat or self.prior.is_for_matrices:
            return
        entries, among = layout.entries(self.parameter), among & self.covers(layout)
        added = np.full(entries.shape, -1)
        if self.prior._plus:
            partners = layout.index[self.prior._plus][: len(entries)]
            added[: len(partners)] = partners
        groups = [(self.prior, among[entries])]
        if self.prior._across:
            own = layout.is_own[entries]
            groups = [
                (self.prior, among[entries] & own),
                (self.prior._across, among[entries] & ~own),
            ]
        for prior, kept in groups:
            if kept.any():
                given = prior.arguments.items()
                arguments = {name: np.broadcast_to(x, entries.shape)[kept] for name, x in given}
                yield Piece(prior, entries[kept], arguments, added[kept])


def gap_rows(layout: Layout, piece: Piece) -> tuple[np.ndarray, np.ndarray]:
    """What the prior of an ARMA intercept is scaled by: its series' row of I - Σ ar.

    The row is returned as a base (entry, source) and as slopes in theta. A last column holds
    `_LEAST_GAP`, which keeps the row's length above zero.
    """
    lags = layout.index[str(piece.prior._over)]
    k = lags.shape[1]
    slopes = np.zeros((k, k + 1, layout.size))
    for position in np.ndindex(lags.shape):
        slopes[position[1], position[-1], lags[position]] = -1.0
    intercepts = next(x for x in layout.index.values() if piece.entries[0] in x)
    own = piece.entries - intercepts[0]
    return np.c_[np.eye(k), np.full(k, _LEAST_GAP)][own], slopes[own]


def given_by_user(layout: Layout, priors: Mapping[str, Prior], labels: np.ndarray) -> np.ndarray:
    """A mask of the entries that `priors` names, alone or with their parameter."""
    given = np.isin(labels, list(priors)) if priors else np.zeros(layout.size, dtype=bool)
    for name in priors.keys() & layout.index.keys():
        given[layout.index[name]] = True
    return given


def _for_declaration(prior: Prior, parameter: Parameter, layout: Layout) -> Prior:
    """The prior with its arguments cut down to the series that a declaration covers."""
    if parameter.series is None or prior.is_for_matrices:
        return prior
    whole = layout.index[parameter.name]
    own = layout.entries(parameter) - whole.flat[0]
    arguments = {n: np.broadcast_to(x, whole.shape).flat[own] for n, x in prior.arguments.items()}
    return Prior(prior.family, **arguments)


def choose(
    layout: Layout,
    priors: Mapping[str, Prior],
    labels: np.ndarray,
    persistences: Sequence[Persistence],
) -> list[Choice]:
    """The priors of all entries, given the user's `priors` by name or label.

    For each declaration, those of single entries come first, and then that of the rest. Entries
    that share out a prior on their sum are left to the `persistences`.
    """
    chosen, rest = [], np.ones(layout.size, dtype=bool)
    for persistence in persistences:
        rest &= ~persistence.sharing
    for parameter in layout.parameters:
        entries = layout.entries(parameter).ravel()
        for entry, label in zip(entries, labels[entries], strict=True):
            if label != parameter.name and label in priors:
                alone, rest[entry] = np.arange(layout.size) == entry, False
                chosen.append(Choice(parameter, priors[label], False, alone, label))
        if left := np.count_nonzero(rest[entries]):
            given = priors.get(parameter.name)
            prior = _for_declaration(given, parameter, layout) if given else parameter.prior
            only = None if left == len(entries) else rest
            chosen.append(Choice(parameter, prior, given is None, only))
    return chosen
