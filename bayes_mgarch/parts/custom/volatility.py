"""`Custom`, the class that users subclass to write a volatility of their own."""

from copy import copy
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_mgarch.parts.base import Array, Values, column, stacked
from bayes_mgarch.parts.custom.param import description_of, params_of
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.parameters import Parameter, Sizes
from bayes_mgarch.parts.timeline import Shocks
from bayes_mgarch.parts.volatility.base import Covariance, Expectation, Implied, Response
from bayes_mgarch.parts.volatility.margin import Variances
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import Mistake, UndefinedError

if TYPE_CHECKING:
    from bayes_mgarch.parts.custom.trace import Trace

# The residual before the sample is never used, but a step's slope at 0 might not be finite.
_UNUSED = np.ones((1, 1))


@dataclass(frozen=True)
class Custom(Variances):
    """A volatility of your own: declare each `Param`, and write `first` and `step` in PyTensor.

    The state is a dict of small tensors. Its `"h"` is the variance of one series, and such a class
    also serves as a margin of `CCC` and `DCC`. For several series, `"H"` is their covariance.
    Loops for the likelihood, its derivatives and simulation are generated from the step.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> class MyGARCH(bm.Custom):
    ...     omega = bm.Param(lower=0, unit=2, start=0.05)
    ...     alpha = bm.Param(lower=0, upper=1, start=0.05)
    ...     beta = bm.Param(lower=0, upper=1, start=0.9)
    ...
    ...     def first(self, p, variance):
    ...         return {"h": variance}
    ...
    ...     def step(self, p, state, e):
    ...         return {"h": p["omega"] + p["alpha"] * e**2 + p["beta"] * state["h"]}
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(1000)
    >>> list(bm.Model(y, volatility=MyGARCH()).priors.index)
    ['mu', 'omega', 'alpha', 'beta']
    """

    _trace: "Trace | None" = field(default=None, init=False, repr=False)

    def first(self, p: Values, variance: Array) -> Values:
        """The state at the first observation.

        Parameters
        ----------
        p : dict of tensors
            Each `Param` by name, in the data's units, and the innovation's, such as `nu`.
        variance : tensor
            The variance or covariance matrix that the model's `presample=` gives.
        x : tensor (regressor,), optional
            If the method has this argument, the first row of `variance_exog`.

        Returns
        -------
        dict of tensors
        """
        raise Mistake(f"{type(self).__name__} needs the method first(self, p, variance).")

    def step(self, p: Values, state: Values, e: Array) -> Values:
        """The state at the next observation.

        Parameters
        ----------
        p : dict of tensors
            As for `first`.
        state : dict of tensors
            The state at this observation.
        e : tensor
            This observation's residual: a number, or a vector for several series.
        x : tensor (regressor,), optional
            If the method has this argument, the next row of `variance_exog`.

        Returns
        -------
        dict of tensors
            With the names and shapes that `first` gives.
        """
        raise Mistake(f"{type(self).__name__} needs the method step(self, p, state, e).")

    def _as_written(self, sizes: Sizes, dist: Innovation) -> "Custom":
        """A copy that holds the step as it is at this moment."""
        from bayes_mgarch.parts.custom.trace import trace  # which imports PyTensor

        traced, params = copy(self), params_of(self, Custom)
        object.__setattr__(traced, "_trace", trace(self, params, sizes, dist))
        return traced

    @property
    def _traced(self) -> "Trace":
        assert self._trace is not None, "a Specification traces its steps"
        return self._trace

    @property
    def max_series(self) -> int:
        return 1 if self._traced.k is None else 30

    @property
    def response(self) -> Response:
        return self._traced.response

    @property
    def expectation(self) -> Expectation:
        return Expectation.LINEAR if self._traced.is_linear else Expectation.NONLINEAR

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        is_for_several = self._traced.k is not None
        return [param._declared(name, is_for_several) for name, param in self._traced.params]

    def _regressors(self, exog: Array | None, width: int) -> list[Array]:
        """The regressors, repeated for `width` series side by side, or [] if the step has none."""
        rows = np.arange(self._traced.regressors).repeat(width)
        return [exog[..., rows, :]] if exog is not None and len(rows) else []

    def _constants(self, p: Values, presample: Array, first_x: list[Array], width: int) -> Array:
        """The step's constants as one column, in the order that `Trace` describes."""
        traced, blocks = self._traced, [presample, *first_x]
        for parameter in self.parameters(Sizes(width)):
            value = p[parameter.name]
            is_by_regressor = traced.k is None and "variance_regressor" in parameter.dims
            blocks.append(column(value.mT if is_by_regressor else value, len(parameter.dims)))
        for name in traced.of_innovation:
            if name not in p and name not in traced.when_nested:
                raise UndefinedError(
                    f"{self} reads the innovation's {name}, so it cannot be fitted under another "
                    "innovation, as the first of two steps would. Use fit_mle() or sample()."
                )
            value = p[name] if name in p else np.array(traced.when_nested[name])
            blocks.append(column(value, 0) * np.ones((width, 1)))
        return stacked(*blocks)

    def _path(self, p: Values, shocks: Shocks, presample: Array, width: int) -> Array:
        """The variances of `width` series side by side, or one packed covariance, through time."""
        time, x = shocks.time, self._regressors(shocks.exog, width)
        constants = self._constants(p, presample, list(map(time.first, x)), width)
        row = stacked(*time.lags(shocks.e, 1, _UNUSED), *x)
        return time.feedback(self._traced.step, constants, row, width, hold=1)

    def variances(self, p: Values, shocks: Shocks) -> Array:
        _, presample = shocks.squares()
        return self._path(p, shocks, presample, shocks.k)

    def covariance(self, p: Values, shocks: Shocks) -> Covariance:
        if self._traced.k is None:
            return super().covariance(p, shocks)
        _, presample = shocks.products()
        return Covariance(core=self._path(p, shocks, presample, 1))

    def implied(self, p: Values, dist: Innovation, exog: Array | None = None) -> Implied:
        traced = self._traced
        if not (traced.is_linear and traced.params):
            return Implied(has_persistence=False)
        first = p[traced.params[0][0]]
        width = 1 if traced.k else first.shape[-2 if traced.params[0][1].dims else -1]
        x = self._regressors(exog, width)
        presample = np.zeros((vech.size(traced.k or 1) * width, 1))
        return traced.implied(width, self._constants(p, presample, x, width), x)

    def equations(self) -> list[str]:
        result, name = "h" if self._traced.k is None else "H", type(self).__name__
        # A dataclass without a docstring gets its own signature for one.
        summary = (type(self).__doc__ or "").strip().partition("\n")[0]
        equation = f"{result}[t] = {name}.step(the state at t-1, e[t-1])"
        return [equation if summary.startswith(f"{name}(") else f"{equation}    {summary}".strip()]

    def to_dict(self) -> dict[str, Any]:
        return description_of(self)
