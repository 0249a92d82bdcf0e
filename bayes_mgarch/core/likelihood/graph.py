"""Each observation's log likelihood as a PyTensor graph. Everything else is derived from it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.backend.ops.logarithm import log_product
from bayes_mgarch.backend.ops.mahalanobis import Mahalanobis, wall
from bayes_mgarch.backend.ops.scaling import standardise
from bayes_mgarch.core.likelihood import gaps, in_mean
from bayes_mgarch.parts.base import Array, Values
from bayes_mgarch.parts.innovations import Standardised
from bayes_mgarch.parts.specification import Specification
from bayes_mgarch.parts.timeline import Filter, Shocks
from bayes_mgarch.parts.volatility.base import Covariance


class Inputs(NamedTuple):
    """The data as a graph takes them, so that no number in them is ever compiled in."""

    y: Array  # (series, modelled observation)
    y0: Array  # (series, lag): the returns that are conditioned on, latest first
    exog: Array
    variance_exog: Array
    presample: Array  # (pair, 1)
    estimation_rows: Array  # (1,)
    calendar: Array = np.empty((0, 0))  # see `gaps`

    @classmethod
    def placeholders(cls) -> "Inputs":
        """Tensors of any length."""
        matrices = [pt.dmatrix(name) for name in cls._fields[:4]]
        others = pt.dcol("presample"), pt.dvector("estimation_rows"), pt.dmatrix("calendar")
        return cls(*matrices, *others)  # type: ignore[call-arg]


@dataclass(frozen=True)
class Graph:
    """Each observation's log likelihood and moments, and the timelines with the final state."""

    rows: Array
    resid: Array
    covariance: Covariance
    mean_time: Filter
    volatility_time: Filter


def _rows(e: Array, covariance: Covariance, k: int) -> Standardised:
    """ln|H_t| and e_t′ H_t⁻¹ e_t, by the cheapest way that the covariance's form allows."""
    h, core = covariance.variances, covariance.core
    if k == 1 and h is None and core is not None:
        h, core = core + pt.zeros_like(e), None
    if h is None:
        logdet, quad = Mahalanobis(k)(core, e)[:2]
        return Standardised(k, logdet, quad, None)
    z, of_variances = covariance.scaled or standardise(e, h)
    if core is None:
        return Standardised(k, log_product(h), (pt.square(e) / h).sum(axis=0), z[0])
    # H = D R D for a diagonal D, which moves onto e. H itself is never formed.
    logdet, quad = Mahalanobis(k, unit=True)(core, z)[:2]
    return Standardised(k, logdet + of_variances, quad, z[0])


def build(spec: Specification, p: Values, data: Inputs) -> Graph:
    """The graph at parameter tensors p."""
    k = spec.sizes.series
    exog = data.exog if spec.sizes.regressors else None
    variance_exog = data.variance_exog if spec.sizes.variance_regressors else None

    def residuals(time: Filter, risk: Array = None) -> Array:
        mean = spec.mean.conditional(p, data.y, data.y0, exog, time, risk)
        return data.y if isinstance(mean, np.ndarray) else data.y - mean

    def shocks(e: Array, time: Filter, plain: Array = None) -> Shocks:
        return Shocks(e, k, time, spec.rule, data.presample, variance_exog, plain)

    mean_time, time = Filter(data.estimation_rows), Filter(data.estimation_rows)
    plain = risk = None
    if isinstance(spec, gaps.SpecificationWithGaps):
        h, mean = gaps.moments(spec, p, data, shocks(residuals(mean_time), time))
        e, covariance = data.y - mean, Covariance(h)
    else:
        if spec.mean.in_mean:
            plain = residuals(Filter(data.estimation_rows))
            h = in_mean.variances(spec, p, data, shocks(plain, Filter(data.estimation_rows)))
            risk = spec.mean.risk(h)
        e = residuals(mean_time, risk)
        covariance = spec.volatility.covariance(p, shocks(e, time, plain))
    if spec.independent:
        covariance = Covariance(covariance.variances)
    rows = spec.dist.log_likelihood(p, _rows(e, covariance, k))
    if covariance.intercept:
        # For given values. No estimate meets this wall: see `room`.
        rows = rows + wall(covariance.intercept.matrix, k)
    return Graph(rows, e, covariance, mean_time, time)
