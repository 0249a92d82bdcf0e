"""A CCC or DCC as one-series problems and a correlation step, with `corr` kept out of theta."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters.layout import layout_of
from bayes_mgarch.data.observations import Observations
from bayes_mgarch.parts.copula import Copula, margin_name
from bayes_mgarch.parts.innovations import Innovation, Normal
from bayes_mgarch.parts.parameters import Parameter
from bayes_mgarch.parts.specification import Specification
from bayes_mgarch.parts.volatility.ccc import Correlated
from bayes_mgarch.support.errors import UndefinedError

# The parameters of step two, beside the target.
SHARED = ("dcc_a", "dcc_b", "nu")


@dataclass(frozen=True)
class PanelSpecification(Specification):
    def parameters(self) -> list[Parameter]:
        return [parameter for parameter in super().parameters() if parameter.name != "corr"]

    def check(self) -> None:
        """Refuse what ties the margins together, and what step two has no equations for."""
        volatility, k = self.volatility, self.sizes.series
        what = "The composite likelihood, shrinkage, sample_two_step, gaps and copulas"
        if not isinstance(volatility, Correlated) or k == 1:
            raise UndefinedError(
                f"{what} are for CCC and DCC of two or more series, not for {volatility} of {k}. "
                'Use DCC(), or missing="drop" and an innovation other than Copula.'
            )
        obstacles = {
            "a mean that couples the series: use VARMA(diagonal=True)": self.mean.couples_series,
            "spillovers: leave out spillover=": volatility.spillover,
            "asymmetric=True: use DCC(GJR())": getattr(volatility, "asymmetric", False),
            "smoothing=True: use DCC()": getattr(volatility, "smoothing", False),
            "Custom margins: use GARCH, GJR, EGARCH or APARCH": self._customs,
            f"{self.dist} for several series: use Copula({self.dist})": k > self.dist.max_series,
        }
        for words, applies in obstacles.items():
            if applies:
                raise UndefinedError(f"{what} do not go with {words}.")


@dataclass(frozen=True, eq=False)
class MarginProblem:
    """One series of a panel, as a problem of its own."""

    # Its data are the observed returns, joined end to end.
    problem: Problem
    # The same series on the panel's dates, with NaN in its gaps.
    with_gaps: Observations
    # Each entry's place in the panel's theta; -1 if it has none.
    entries: np.ndarray

    @property
    def modelled(self) -> np.ndarray:
        """The positions, among the panel's dates, of the returns that are not conditioned on."""
        return np.flatnonzero(~np.isnan(self.with_gaps.y[0]))[self.problem.skipped :]

    @property
    def longest_lag(self) -> int:
        """The presample reaches this many returns into the sample. Gaps among them are ignored."""
        return max([1, *(parameter.lags for parameter in self.problem.layout.parameters)])

    @property
    def recursion_dates(self) -> np.ndarray:
        """The positions of the modelled returns, and of the gaps that the recursion crosses."""
        first = self.modelled[: self.longest_lag]
        return np.append(first, np.arange(first[-1], self.modelled[-1]) + 1)


@dataclass(frozen=True, eq=False)
class Panel(Problem):
    """Its returns may have gaps, as NaN. It has no joint likelihood graph."""

    # `corr`, if the user holds it.
    target: np.ndarray | None = None

    @property
    def likelihood(self) -> NoReturn:  # type: ignore[override]
        self.refuse("The joint likelihood")

    def refuse(self, what: str) -> NoReturn:
        """Say why this model can be taken in two steps alone."""
        if isinstance(self.spec.dist, Copula):
            reason = "a copula's quantiles have no derivatives here"
        elif self.has_gaps:
            reason = 'with gaps there is only a quasi-likelihood (missing="drop" removes them)'
        else:
            reason = f"{len(self.data):,} rows of {self.k} series are too many for it"
        raise UndefinedError(
            f"{what} is not available, as {reason}. Use fit_two_step() or sample_two_step()."
        )

    @cached_property
    def has_gaps(self) -> bool:
        return bool(np.isnan(self.data.y).any())

    @property
    def copula(self) -> Copula | None:
        return self.spec.dist if isinstance(self.spec.dist, Copula) else None

    @property
    def joint(self) -> Innovation:
        """The distribution of what Q_t runs on."""
        return self.copula.joint if self.copula else self.spec.dist

    @cached_property
    def shared(self) -> dict[str, int]:
        """The places in theta of step two's parameters."""
        return {name: int(self.layout.index[name]) for name in SHARED if name in self.layout.index}

    def dynamics(self, theta: np.ndarray) -> "Shared":
        return Shared(**{name: float(theta[entry]) for name, entry in self.shared.items()})

    @cached_property
    def margins(self) -> list[MarginProblem]:
        """As they filter the data: with the copula's innovations, or else as normal."""
        each = self.copula.each(self.k) if self.copula else (Normal(),) * self.k
        return [self.margin(i, dist) for i, dist in enumerate(each)]

    def margin(self, i: int, dist: Innovation) -> MarginProblem:
        with_gaps = self.data.select([i])
        data = with_gaps.at(np.flatnonzero(~np.isnan(with_gaps.y[0])))
        own: Any = self.spec.volatility.margins  # type: ignore[attr-defined]
        own = own[i] if isinstance(own, tuple) else own
        spec = Specification(self.spec.mean, own, dist, data.sizes, self.spec.rule)
        places, fixed, priors, earlier = list[Any](), list[Any](), {}, {}
        for parameter in layout_of(spec).parameters:
            name = margin_name(parameter.name) if self.copula else parameter.name
            whole = self.layout.index[name]
            if name in self.shared:  # this margin's own estimate of it is used for nothing else
                places.append([-1])
                fixed.append([self.held[whole]])
            else:
                whole = whole[: parameter.lags or None]
                places.append(whole.take([i], self.layout.dims[name].index("series")).ravel())
                fixed.append(self.held[places[-1]])
            if name in self.priors:
                priors[parameter.name] = self.priors[name]
            for (_, of, series), prior in self.earlier.items():
                if of == name and i in (series or [i]):
                    earlier[spec, parameter.name, parameter.series] = prior
        first = self.first_covariance
        first = None if first is None else first[i : i + 1, i : i + 1]
        problem = Problem(
            spec,
            data,
            np.concatenate(fixed),
            priors,
            first,
            earlier=earlier,
            has_uncentred_priors=self.has_uncentred_priors,
        )
        return MarginProblem(problem, with_gaps, np.concatenate(places))

    def without_priors(self) -> "Panel":
        return replace(self, priors=super().without_priors().priors)

    def window(self, begin: int, end: int, estimation_rows: int | None = None) -> "Panel":
        return replace(self, data=self.data.window(begin, end, estimation_rows))


@dataclass(frozen=True)
class Shared:
    """Step two's parameters. CCC has no dynamics, and the normal no `nu`."""

    dcc_a: float = 0.0
    dcc_b: float = 0.0
    nu: float = np.inf

    @property
    def persistence(self) -> float:
        return self.dcc_a + self.dcc_b

    @property
    def innovation(self) -> dict[str, float]:
        return {"nu": self.nu}
