"""Volatilities of one series at a time, which also serve as the margins of CCC and DCC."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_mgarch.parts.base import Array, Embedding, Values, namespace
from bayes_mgarch.parts.parameters import Interval, Parameter, Sizes
from bayes_mgarch.parts.priors import Prior
from bayes_mgarch.parts.timeline import Shocks
from bayes_mgarch.parts.volatility.base import Covariance, Volatility

BY_LAG = ("lag", "series")


@dataclass(frozen=True)
class Variances(Volatility):
    """Gives each series' variance, and no covariances."""

    max_series = 1
    takes_regressors = True

    def variances(self, p: Values, shocks: Shocks) -> Array:
        """h_t (series, time), for any number of series side by side."""
        raise NotImplementedError

    def covariance(self, p: Values, shocks: Shocks) -> Covariance:
        return Covariance(variances=self.variances(p, shocks))

    def persistence(self, p: Values, downside: Array) -> np.ndarray | None:
        linear = self.expected(p, downside)
        return None if linear is None else linear.radius() if linear.full else linear.total()


@dataclass(frozen=True)
class Margin(Variances):
    """`arch` lags of the shock and `garch` lags of the variance."""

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

    def slope_parameter(self, sizes: Sizes, power: int) -> list[Parameter]:
        """The regressors' coefficients, if there are any, in this power of the series' unit."""
        support = Interval(0.0) if self.needs_positive_regressors else Interval()
        dims = ("series", "variance_regressor")
        prior = Prior("Normal", mu=0, sigma=1)
        slope = Parameter("variance_slope", dims, support, prior, 0.0, (power, -1))
        return [slope] * (sizes.variance_regressors > 0)

    @staticmethod
    def intercept(p: Values, exog: Array | None) -> Array:
        omega = p["omega"][..., None]
        return omega if exog is None else omega + p["variance_slope"] @ exog

    def memory(self, p: Values) -> Array:
        """beta, with no lags if the model has none."""
        return p["beta"] if self.garch else p["alpha"][..., :0, :]

    def nested(self, k: int) -> list[tuple[Volatility, Embedding]]:
        # Order (1, 1) is the root: it is tried from starts with and without memory.
        orders = {(min(self.arch, 1), min(self.garch, 1))}
        if self.arch + self.garch <= 4:
            orders = {(max(self.arch - 1, 1), self.garch)}
            orders |= {(self.arch, self.garch - 1)} if self.lags > 1 and self.garch else set()
        orders.discard((self.arch, self.garch))
        return [(replace(self, arch=a, garch=g), self._padded) for a, g in sorted(orders)]

    def _padded(self, p: Values) -> Values:
        padded = {}
        for name, lags in [("alpha", self.arch), ("gamma", self.arch), ("beta", self.garch)]:
            known = p.get(name, p["alpha"][:0])
            padded[name] = np.concatenate([known, np.zeros((lags - len(known), known.shape[1]))])
        return padded


@dataclass(frozen=True)
class Mixed(Variances):
    """A margin for each series. Their parameters share arrays, in which unused entries are 0."""

    margins: tuple[Margin, ...]

    @property
    def has_linear_variances(self) -> bool:
        return all(margin.has_linear_variances for margin in self.margins)

    @property
    def needs_light_tails(self) -> bool:
        return any(margin.needs_light_tails for margin in self.margins)

    @property
    def needs_positive_regressors(self) -> bool:
        return any(margin.needs_positive_regressors for margin in self.margins)

    @property
    def is_symmetric(self) -> bool:
        return all(margin.is_symmetric for margin in self.margins)

    @property
    def is_smooth(self) -> bool:
        return all(margin.is_smooth for margin in self.margins)

    def _groups(self) -> Iterator[tuple[Margin, np.ndarray]]:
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

    def _each(
        self, p: Values, compute: Callable[[Margin, Values, np.ndarray], Any], axis: int = -1
    ) -> Any:
        """Compute for each group of like margins, and put the series back in order."""
        sizes = Sizes(len(self.margins), variance_regressors="variance_slope" in p)
        results, order = [], []
        for margin, series in self._groups():
            own = {}
            for parameter in margin.parameters(sizes):
                index = {"lag": slice(parameter.lags), "series": series}
                axes = (index.get(dim, slice(None)) for dim in parameter.dims)
                own[parameter.name] = p[parameter.name][..., *axes]
            results.append(compute(margin, own, series))
            order += series.tolist()
        if any(result is None for result in results):
            return None
        xp = namespace(*results)
        if xp is np and axis == -2:
            paths = max(result.shape[-1] for result in results)
            results = [np.broadcast_to(r, (*r.shape[:-1], paths)) for r in results]
        return xp.concatenate(results, axis=axis)[..., np.argsort(order), *[slice(None)] * ~axis]

    def variances(self, p: Values, shocks: Shocks) -> Array:
        return self._each(p, lambda m, own, series: m.variances(own, shocks.select(series)), -2)

    def persistence(self, p: Values, downside: Array) -> np.ndarray | None:
        return self._each(p, lambda margin, own, _: margin.persistence(own, downside))

    def is_stationary(self, p: Values, downside: Array) -> np.ndarray | None:
        return self._each(p, lambda margin, own, _: margin.is_stationary(own, downside))

    def long_run(self, p: Values, downside: Array, exog: Array | None) -> np.ndarray | None:
        return self._each(p, lambda margin, own, _: margin.long_run(own, downside, exog))

    def own_garch(self, p: Values) -> tuple[np.ndarray, np.ndarray]:
        # Each margin refuses for itself, or has its zero-padded coefficients in the shared arrays.
        self._each(p, lambda margin, own, _: margin.own_garch(own)[0].sum(axis=-2))
        return p["alpha"], p.get("beta", p["alpha"][..., :0, :])

    def equations(self) -> list[str]:
        return [
            f"{line}    (series {', '.join(str(i + 1) for i in series)})"
            for margin, series in self._groups()
            for line in margin.equations()
        ]
