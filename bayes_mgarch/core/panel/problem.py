"""A CCC or DCC as a problem for each series, and a correlation step that they share.

This is the model of the many-series engine. Its theta leaves out `corr`, which may have half a
million entries.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters.layout import layout_of
from bayes_mgarch.data.observations import Observations
from bayes_mgarch.parts.copula import Copula, margin_name
from bayes_mgarch.parts.innovations import Innovation, Normal
from bayes_mgarch.parts.parameters import Parameter, Sizes
from bayes_mgarch.parts.specification import Specification
from bayes_mgarch.parts.volatility.base import Volatility
from bayes_mgarch.parts.volatility.ccc import Correlated
from bayes_mgarch.parts.volatility.dcc import DCC
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.wording import listed

# The parameters of step two, beside the target.
SHARED = ("dcc_a", "dcc_g", "dcc_b", "nu")


@dataclass(frozen=True)
class PanelSpecification(Specification):
    def parameters(self) -> list[Parameter]:
        return [parameter for parameter in super().parameters() if parameter.name != "corr"]

    def _with_traces(self) -> Volatility:
        """Under a copula, a user's step sees the parameters of a margin's innovation."""
        dist = self.margin_dists[0] if isinstance(self.dist, Copula) else self.dist
        fields: dict[str, Any] = vars(self) | {"dist": dist}
        return Specification(**fields).volatility

    @property
    def margin_dists(self) -> tuple[Innovation, ...]:
        """The innovation under which each margin is filtered: the copula's, or else the normal."""
        k = self.sizes.series
        return self.dist.each(k) if isinstance(self.dist, Copula) else (Normal(),) * k

    def check(self) -> None:
        """Refuse what ties the margins together, and what step two has no equations for."""
        volatility, k = self.volatility, self.sizes.series
        what = "The composite likelihood, shrinkage, sample_two_step, gaps and copulas"
        if not isinstance(volatility, Correlated) or k == 1:
            raise UndefinedError(
                f"{what} are for CCC and DCC of two or more series, not for {volatility} of {k}. "
                'Use DCC(), or missing="drop" and an innovation other than Copula.'
            )
        self._check_customs()
        read = {name for custom in self._customs for name in custom._traced.of_innovation}
        offered = ({x.name for x in dist.parameters(Sizes(1))} for dist in self.margin_dists)
        obstacles = {
            "a mean that couples the series: use VARMA(diagonal=True)": self.mean.couples_series,
            "spillovers: leave out spillover=": volatility.spillover,
            "smoothing=True: use DCC()": isinstance(volatility, DCC) and volatility.smoothing,
            f"{self.dist} for several series: use Copula({self.dist})": k > self.dist.max_series,
            f"a Custom margin that reads {listed(sorted(read))}, unless each series has its own: "
            "use a Copula, such as Copula(StudentT())": not all(read <= own for own in offered),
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
    """A model that is estimated in two steps. Its returns may have gaps, as NaN."""

    spec: PanelSpecification
    # `corr`, if the user has fixed it.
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
            reason = f"{len(self.data):,} observations of {self.k} series are too many for it"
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
        """Step two's parameters. Asymmetric DCC also needs `asymmetry.with_sample`."""
        return Shared(**{name: float(theta[entry]) for name, entry in self.shared.items()})

    @cached_property
    def margins(self) -> list[MarginProblem]:
        return [margin_of(self, i, dist) for i, dist in enumerate(self.spec.margin_dists)]

    def margins_with_innovation(self) -> list[MarginProblem]:
        """The margins under the model's own innovation. Without a copula, `margins` are normal."""
        if self.copula:
            return self.margins
        return [margin_of(self, i, self.spec.dist) for i in range(self.k)]


def margin_of(whole: Problem, i: int, dist: Innovation) -> MarginProblem:
    """Series i of a CCC or DCC under the innovation `dist`, with its fixed values and priors."""
    with_gaps, layout = whole.data.select([i]), whole.layout
    data = with_gaps.at(np.flatnonzero(~np.isnan(with_gaps.y[0])))
    own: Any = whole.spec.volatility.margins  # type: ignore[attr-defined]
    own = own[i] if isinstance(own, tuple) else own
    spec = Specification(whole.spec.mean, own, dist, data.sizes, whole.spec.rule, is_derived=True)
    places, fixed, priors, earlier = list[Any](), list[Any](), {}, {}
    for parameter in layout_of(spec).parameters:
        has_copula = isinstance(whole.spec.dist, Copula)
        name = margin_name(parameter.name) if has_copula else parameter.name
        entries = layout.index[name]
        if "series" in layout.dims[name]:
            entries = entries[: parameter.lags or None]
            places.append(entries.take([i], layout.dims[name].index("series")).ravel())
            fixed.append(whole.held[places[-1]])
        else:  # the multivariate t's nu, of which this margin's own estimate is not reported
            places.append([-1])
            fixed.append([whole.held[entries]])
        if name in whole.priors:
            priors[parameter.name] = whole.priors[name]
        for (_, of, series), prior in whole.earlier.items():
            if of == name and i in (series or [i]):
                earlier[spec, parameter.name, parameter.series] = prior
    first = whole.first_covariance
    problem = Problem(
        spec,
        data,
        np.concatenate(fixed),
        priors,
        None if first is None else first[i : i + 1, i : i + 1],
        earlier=earlier,
        has_uncentred_priors=whole.has_uncentred_priors,
    )
    return MarginProblem(problem, with_gaps, np.concatenate(places))


@dataclass(frozen=True)
class Shared:
    """Step two's parameters. CCC has no dynamics, and the normal has `nu` = inf.

    Q_t = intercept + shock(x_{t-1}) + dcc_b Q_{t-1}
    """

    # Numbers, or for many draws at once, arrays that broadcast against Q.
    dcc_a: Any = 0.0
    dcc_b: Any = 0.0
    nu: float = np.inf
    dcc_g: Any = 0.0
    # The sample mean of m m′, for m = min(x, 0), if dcc_g is not zero.
    negative_mean: Any = field(default=0.0, compare=False)

    @property
    def persistence(self) -> Any:
        return self.dcc_a + self.dcc_b

    def intercept(self, target: np.ndarray) -> np.ndarray:
        return (1 - self.persistence) * target - self.dcc_g * self.negative_mean

    def shock(self, x: np.ndarray) -> np.ndarray:
        """dcc_a x x′ + dcc_g m m′, from x (..., series) without gaps."""
        shock = self.dcc_a * x[..., :, None] * x[..., None, :]
        if np.any(self.dcc_g):
            m = np.fmin(x, 0)
            shock += self.dcc_g * m[..., :, None] * m[..., None, :]
        return shock
