"""Which way each coefficient between series runs, as their labels order the two differently."""

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem

# The axes of an array that runs from the first to the second.
_FROM_AND_TO = [("source", "series"), ("source_pair", "pair"), ("pair", "series")]


def directions(problem: Problem) -> dict[str, str]:
    """By the label of each entry that has a source and a target, the words "source → target"."""
    layout, coords, found = problem.layout, problem.data.coords, {}
    for name, dims in layout.dims.items():
        for source, target in _FROM_AND_TO:
            if problem.k > 1 and source in dims and target in dims:
                for place, entry in np.ndenumerate(layout.index[name]):
                    ends = (coords[dim][place[dims.index(dim)]] for dim in (source, target))
                    found[problem.labels[entry]] = " → ".join(ends)
    return found
