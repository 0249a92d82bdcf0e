"""Volatilities of one series at a time, which also serve as the margins of CCC and DCC."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayes_mgarch.parts import default_priors
from bayes_mgarch.parts.base import Array, Embedding, Values, namespace
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.parameters import Interval, Parameter, PositiveIntercept, Share, Sizes
from bayes_mgarch.parts.timeline import Shocks
from bayes_mgarch.parts.volatility.base import (
    Covariance,
    Expectation,
    Implied,
    Response,
    Volatility,
)

BY_LAG = ("lag", "series")


@dataclass(frozen=True)
class Variances(Volatility):
    """A volatility that gives each series' variance, and no covariances."""

    def variances(self, p: Values, shocks: Shocks) -> Array:
        """h_t (series, time), for any number of series side by side."""
        raise NotImplementedError

    def covariance(self, p: Values, shocks: Shocks) -> Covariance:
        return Covariance(variances=self.variances(p, shocks))


@dataclass(frozen=True)
class Margin(Variances):
    """The base class of equations with `arch` lags of the shock and `garch` of the variance."""

    arch: int = 1
    garch: int = 1
    constraints: str = "stationary"

    def __post_init__(self) -> None:
        self._check_order("arch", least=1)
        self._check_order("garch")
        self._check_choice("constraints", ["stationary", "positive", "none"])

    @property
    def lags(self) -> int:
        return max(self.arch, self.garch)

    @property
    def coefficient_support(self) -> Interval | Share:
        """The constraint that `constraints` puts on the weights of the lags."""
        if self.constraints == "none":
            return Interval()
        return Share("margin", 1.0 if self.constraints == "stationary" else np.inf)

    @staticmethod
    def slope_parameters(
        sizes: Sizes, support: Interval | PositiveIntercept, power: int
    ) -> list[Parameter]:
        """The declaration of `variance_slope`, if there are regressors. The equation's left side is
        measured in this `power` of the series' unit.
        """
        if not sizes.variance_regressors:
            return []
        dims, prior = ("series", "variance_regressor"), default_priors.VARIANCE_SLOPE
        return [Parameter("variance_slope", dims, support, prior, 0.0, (power, -1))]

    @staticmethod
    def intercept(p: Values, exog: Array | None) -> Array:
        """omega plus the regressors' terms (..., series, time or 1)."""
        omega = p["omega"][..., None]
        return omega if exog is None else omega + p["variance_slope"] @ exog

    def memory(self, p: Values) -> Array:
        """beta, or an array with no lags if the model has none."""
        return p["beta"] if self.garch else p["alpha"][..., :0, :]

    def nested(self, k: int) -> list[tuple[Volatility, Embedding]]:
        # A low order starts from the models with one lag fewer, and a high one from order (1, 1).
        # That order needs no nested model, as its own starts include one without memory.
        orders = {(min(self.arch, 1), min(self.garch, 1))}
        if self.arch + self.garch <= 4:
            orders = {(max(self.arch - 1, 1), self.garch)}
            if self.lags > 1 and self.garch:
                orders.add((self.arch, self.garch - 1))
        orders.discard((self.arch, self.garch))
        return [(replace(self, arch=a, garch=g), self._padded) for a, g in sorted(orders)]

    def _padded(self, p: Values) -> Values:
        """The weights of a model of lower order, with zeros for the lags that it lacks."""
        padded = {}
        for name, lags in [("alpha", self.arch), ("gamma", self.arch), ("beta", self.garch)]:
            known = p.get(name, p["alpha"][:0])
            padded[name] = np.concatenate([known, np.zeros((lags - len(known), known.shape[1]))])
        return padded


@dataclass(frozen=True)
class Mixed(Variances):
    """A different margin for each series. Their parameters share arrays, with 0 where unused."""

    margins: tuple[Variances, ...]

    @property
    def response(self) -> Response:
        return max(margin.response for margin in self.margins)

    @property
    def expectation(self) -> Expectation:
        return max(margin.expectation for margin in self.margins)

    def _groups(self) -> Iterator[tuple[Variances, np.ndarray]]:
        """Each distinct margin, with the positions of the series that have it."""
        for margin in dict.fromkeys(self.margins):
            yield margin, np.flatnonzero([margin == other for other in self.margins])

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        if len(self.margins) != sizes.series:
            raise ValueError(
                f"There are {len(self.margins)} margins for {sizes.series} series. Give one "
                "margin for all, or a list with one for each column, in order."
            )
        return [
            replace(parameter, series=tuple(series.tolist()))
            for margin, series in self._groups()
            for parameter in margin.parameters(sizes)
        ]

    def _parts(self, p: Values) -> Iterator[tuple[Variances, Values, np.ndarray]]:
        """Each distinct margin, with its own part of the values `p`, and its series."""
        sizes = Sizes(len(self.margins), variance_regressors="variance_slope" in p)
        of_margins = {parameter.name for parameter in self.parameters(sizes)}
        for margin, series in self._groups():
            own = {name: value for name, value in p.items() if name not in of_margins}
            for parameter in margin.parameters(sizes):
                index = {"lag": slice(parameter.lags), "series": series}
                axes = (index.get(dim, slice(None)) for dim in parameter.dims)
                own[parameter.name] = p[parameter.name][..., *axes]
            yield margin, own, series

    @property
    def _order(self) -> np.ndarray:
        """The permutation that takes the series from the order of the groups to the data's."""
        return np.argsort(np.concatenate([series for _, series in self._groups()]))

    def variances(self, p: Values, shocks: Shocks) -> Array:
        each = [
            margin.variances(own, shocks.select(series)) for margin, own, series in self._parts(p)
        ]
        xp = namespace(*each)
        if xp is np:
            # A variance that still equals its presample value may lack the axes of draws and paths.
            *draws, _, paths = np.broadcast_shapes(*(h[..., :1, :].shape for h in each))
            each = [np.broadcast_to(h, (*draws, h.shape[-2], paths)) for h in each]
        return xp.concatenate(each, axis=-2)[..., self._order, :]

    def implied(self, p: Values, dist: Innovation, exog: Array | None = None) -> Implied:
        each = [margin.implied(own, dist, exog) for margin, own, _ in self._parts(p)]

        def joined(name: str) -> np.ndarray | None:
            values = [getattr(implied, name) for implied in each]
            known = all(value is not None for value in values)
            return np.concatenate(values, axis=-1)[..., self._order] if known else None

        own_garch = None
        if all(implied.own_garch for implied in each):
            # The shared arrays hold every margin's coefficients, padded with zeros.
            own_garch = p["alpha"], p.get("beta", p["alpha"][..., :0, :])
        results = {name: joined(name) for name in ("persistence", "stationary", "long_run")}
        has_persistence = all(implied.has_persistence for implied in each)
        return Implied(**results, own_garch=own_garch, has_persistence=has_persistence)

    def equations(self) -> list[str]:
        return [
            f"{line}    (series {', '.join(str(i + 1) for i in series)})"
            for margin, series in self._groups()
            for line in margin.equations()
        ]
