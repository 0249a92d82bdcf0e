"""Keep EGARCH estimates and draws where the filter is invertible on the sample.

A filter is invertible if it forgets its starting value. In EGARCH(1, 1), an error in ln h_t is
multiplied by beta - (alpha |z_t| + gamma z_t) / 2 on its way to ln h_t+1. The mean logarithm of
these factors, the Lyapunov exponent, must be negative (Wintenberger 2013). Elsewhere the
likelihood is erratic, the estimator has no theory, and new observations soon blow the filter up.

The limit depends on the data, so it cannot be a bound on a parameter. It is a smooth penalty in
the density that the optimiser, the sampler and `to_pymc` share. The likelihood itself does not
have it, so that given values and saved fits can always be evaluated.
"""

from functools import lru_cache

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.backend.ops.scaling import standardise
from bayes_mgarch.backend.tape.tape import Tape
from bayes_mgarch.core.likelihood import graph
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters.layout import layout_of
from bayes_mgarch.parts.base import Array, Values
from bayes_mgarch.parts.specification import Specification
from bayes_mgarch.parts.volatility.ccc import Correlated
from bayes_mgarch.parts.volatility.egarch import EGARCH, log_error_growth

# The penalty begins where an error in the first log variance keeps exp(-2) = 14% of its size to the
# end of the sample. In a usual fit it keeps less than 1e-5 after a year.
_ONSET = -2.0
# The penalty is this number times the cube of the excess. It reaches 32 where the filter stops
# being invertible, with a slope of 48, which no likelihood matches. A steeper one would make the
# sampler diverge.
_STIFFNESS = 4.0
_WEIGHTS = ("alpha", "gamma", "beta")


def _margins(spec: Specification) -> dict[int, EGARCH]:
    """The EGARCH recursions of the model, by the position of their series."""
    volatility = spec.volatility
    margins = volatility.margins if isinstance(volatility, Correlated) else volatility
    each = margins if isinstance(margins, tuple) else (margins,) * spec.sizes.series
    return {i: margin for i, margin in enumerate(each) if isinstance(margin, EGARCH)}


def entries_of(
    problem: Problem, chosen: np.ndarray, names: tuple[str, ...] = ("omega", *_WEIGHTS)
) -> np.ndarray:
    """A mask of the free entries of the named parameters, in the EGARCH recursions of the series
    that the mask `chosen` picks."""
    index, mask = problem.layout.index, np.zeros(problem.layout.size, dtype=bool)
    if series := [i for i in _margins(problem.spec) if chosen[i]]:
        for name in index.keys() & names:
            mask[index[name][..., series]] = True
    return mask & problem.free


def applies(problem: Problem) -> bool:
    """Whether the weights of some EGARCH recursion are estimated."""
    return bool(entries_of(problem, np.ones(problem.k, dtype=bool), _WEIGHTS).any())


def _log_growth(spec: Specification, p: Values, built: graph.Graph) -> Array:
    """`log_error_growth` for each EGARCH series. Margins of lower order are padded with zeros."""
    margins = _margins(spec)
    series = slice(None) if len(margins) == spec.sizes.series else np.array(list(margins))
    arch, garch = np.max([(x.arch, x.garch) for x in margins.values()], axis=0).tolist()
    z = (built.covariance.scaled or standardise(built.resid, built.covariance.variances))[0]
    lags = {"alpha": arch, "gamma": arch, "beta": garch}
    own = {name: p[name][:count, series] for name, count in lags.items() if count}
    return log_error_growth(own, z[series], len(margins), arch, garch)


def penalty(spec: Specification, p: Values, built: graph.Graph) -> Array:
    """The tensor to subtract from the log likelihood. It is zero away from the edge."""
    excess = _log_growth(spec, p, built) - _ONSET
    return _STIFFNESS * pt.switch(excess < 0, 0.0, excess * excess * excess).sum()


@lru_cache(maxsize=64)
def _growth_tape(spec: Specification) -> Tape:
    """The compiled function from theta to `_log_growth`."""
    data, layout = graph.Inputs.placeholders(), layout_of(spec)
    theta = pt.vector(shape=(layout.size,))
    p = layout.split(theta)
    return Tape(data, [theta], [_log_growth(spec, p, graph.build(spec, p, data))])


def on_edge(problem: Problem, thetas: np.ndarray) -> np.ndarray:
    """For each row of `thetas`, a mask of the entries that the penalty holds back."""
    if not applies(problem):
        return np.zeros(thetas.shape, dtype=bool)
    log_growth = _growth_tape(problem.spec).load(*problem.inputs)
    is_held_back = np.zeros((len(thetas), problem.k), dtype=bool)
    is_held_back[:, list(_margins(problem.spec))] = [log_growth(x)[0] > _ONSET for x in thetas]
    return np.array([entries_of(problem, series) for series in is_held_back])
