"""Which prior each entry of theta has."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayes_mgarch.parameters.layout import Layout
from bayes_mgarch.parts.parameters import Parameter
from bayes_mgarch.parts.priors import Prior


@dataclass(frozen=True)
class Piece:
    """Entries with one family of prior. Every array has a value for each."""

    prior: Prior
    entries: np.ndarray
    arguments: dict[str, np.ndarray]
    # The entry that is added to each before the prior applies, or -1.
    added: np.ndarray


@dataclass(frozen=True)
class Choice:
    """A declaration's prior. A default is on standardised values, a user's on the data's units."""

    parameter: Parameter
    prior: Prior
    standardised: bool

    def pieces(self, layout: Layout, among: np.ndarray) -> Iterator[Piece]:
        """Of the entries in the mask `among`, unless the prior is flat or of a whole matrix."""
        if self.prior.is_flat or self.prior.is_for_matrices:
            return
        entries = layout.entries(self.parameter)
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
