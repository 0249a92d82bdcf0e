"""The form of a model, without data or parameter values. Compiled code depends on this alone."""

from dataclasses import dataclass, field, replace
from typing import Any

from bayes_mgarch.backend import ops
from bayes_mgarch.parts.copula import Copula
from bayes_mgarch.parts.custom.innovation import CustomInnovation
from bayes_mgarch.parts.custom.volatility import Custom
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.mean import Mean
from bayes_mgarch.parts.parameters import Parameter, Semidefinite, Sizes
from bayes_mgarch.parts.volatility.base import Response, Volatility
from bayes_mgarch.parts.volatility.ccc import Correlated
from bayes_mgarch.parts.volatility.ewma import EWMA
from bayes_mgarch.support.errors import UndefinedError

# The values of `presample=` that name a rule for the variances before the first observation.
RULES = ("sample", "first", "backcast", "intercept")
# The optimiser and the sampler hold dense matrices with a row for each coefficient.
_MAX_MEAN_PARAMETERS = 2000


def check_series(part: object, k: int) -> None:
    """Refuse k series if the part takes fewer."""
    if isinstance(part, Volatility) and k > part.max_series:
        cure = "Use DCC() with fit_two_step(), which takes up to 1,000, or fewer series."
        if part.max_series == 1:
            cure = f"Use DCC({part}) or CCC({part}), or fit_many() for each alone."
        raise ValueError(f"{part} takes at most {part.max_series} series, not {k}. {cure}")
    if isinstance(part, Innovation) and k > part.max_series:
        raise UndefinedError(f"{part} is defined for one series, not {k}. Use StudentT().")
    if isinstance(part, Mean) and part.couples_series:
        coefficients = k * k * sum(parameter.lags for parameter in part.parameters(Sizes(k)))
        if coefficients > _MAX_MEAN_PARAMETERS:
            raise ValueError(
                f"{part} has {coefficients} coefficients for {k} series; the limit is "
                f"{_MAX_MEAN_PARAMETERS}. Use diagonal=True, or fewer lags."
            )


def _refuse_clashes(part: Custom | CustomInnovation, names: list[str]) -> None:
    if names:
        raise ValueError(
            f"{part} declares {names[0]}, which another part of this model has too. "
            "Give the Param another name."
        )


@dataclass(frozen=True)
class Specification:
    """A mean, a volatility and an innovation, for given numbers of series and regressors."""

    mean: Mean
    volatility: Volatility
    dist: Innovation
    sizes: Sizes
    rule: str = "sample"  # one of RULES, or "given"
    # Whether the likelihood leaves out the correlations, as the first of two steps does.
    independent: bool = False
    # A new specification traces the user's `Custom` steps as they are written at that moment. One
    # that `replace` derives from it keeps those traces, so a later edit cannot change a fit.
    is_derived: bool = field(default=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "dist", self.dist._for_model())
        if self._customs:
            object.__setattr__(self, "volatility", self._with_traces())
            object.__setattr__(self, "is_derived", True)

    @property
    def _recursions(self) -> tuple[Volatility, ...]:
        """The margins of CCC or DCC, or else the volatility itself."""
        volatility = self.volatility
        own = volatility.margins if isinstance(volatility, Correlated) else volatility
        return (own,) if isinstance(own, Volatility) else tuple(own)

    @property
    def _customs(self) -> list[Custom]:
        return [part for part in self._recursions if isinstance(part, Custom)]

    @property
    def _custom_innovations(self) -> list[CustomInnovation]:
        each = self.dist.each(self.sizes.series) if isinstance(self.dist, Copula) else [self.dist]
        return [part for part in each if isinstance(part, CustomInnovation)]

    @property
    def written_by_user(self) -> str:
        """The parts that hold a user's code, as a message names them, or "" if there are none."""
        parts = {self.volatility: self._customs, self.dist: self._custom_innovations}
        return " with ".join(str(part) for part, own in parts.items() if own)

    def _with_traces(self) -> Volatility:
        """The volatility, with each `Custom` replaced by a copy that holds its traced step."""
        volatility = self.volatility
        sizes = replace(self.sizes, series=1) if isinstance(volatility, Correlated) else self.sizes
        distinct = {id(x): x for x in self._customs if x._trace is None or not self.is_derived}
        traced = {key: custom._as_written(sizes, self.dist) for key, custom in distinct.items()}
        each = tuple(traced.get(id(part), part) for part in self._recursions)
        if not isinstance(volatility, Correlated):
            return each[0]
        margins: Any = each if isinstance(volatility.margins, tuple) else each[0]
        return replace(volatility, margins=margins)

    @property
    def steps(self) -> "list[ops.Step]":
        """The traced steps of the user's `Custom` volatilities."""
        return [custom._traced.step for custom in self._customs]

    @property
    def response(self) -> Response:
        """How the variance responds to a shock. A premium in the mean breaks any symmetry."""
        least = Response.SMOOTH if self.mean.in_mean else Response.SYMMETRIC
        return max(self.volatility.response, least)

    def __str__(self) -> str:
        return f"{self.mean} mean, {self.volatility}, {self.dist} innovations"

    def parameters(self) -> list[Parameter]:
        parts = (self.mean, self.volatility, self.dist)
        return [parameter for part in parts for parameter in part.parameters(self.sizes)]

    @property
    def _variance_slopes(self) -> list[Parameter]:
        declared = self.volatility.parameters(self.sizes)
        return [parameter for parameter in declared if "variance_regressor" in parameter.dims]

    @property
    def needs_positive_regressors(self) -> bool:
        """Whether the variance stays positive only as long as its regressors do."""
        if len(self._customs) == len(self._recursions):
            return False
        return any(isinstance(slope.support, Semidefinite) for slope in self._variance_slopes)

    def equations(self) -> list[str]:
        """The model's equations as lines of text, with the regressors' terms."""
        mean = self.mean.equations()[0]
        if self.sizes.regressors:
            mean = mean.removesuffix("e[t]") + "slope x[t] + e[t]"
        variance = self.volatility.equations()
        if self._variance_slopes and len(self._customs) < len(self._recursions):
            if "pair" in self._variance_slopes[0].dims:
                variance.append("vech H[t] gains variance_slope′ x[t]")
            else:
                variance.append("each variance equation gains variance_slope x[t]")
        return [mean, *variance, *self.dist.equations()]

    def check(self) -> None:
        """Refuse combinations that are not defined, and sizes that are not practical."""
        volatility = self.volatility
        for part in (volatility, self.dist, self.mean):
            check_series(part, self.sizes.series)
        self._check_customs()
        customs_read = any(x._traced.regressors for x in self._customs)
        if self.sizes.variance_regressors and not (self._variance_slopes or customs_read):
            raise UndefinedError(
                f"variance_exog is not defined for {volatility}. It goes with GARCH, GJR, EGARCH, "
                "BEKK and VECH, and with a Custom step that has the argument x."
            )
        if self.rule == "intercept" and isinstance(volatility, EWMA):
            raise UndefinedError('EWMA has no intercept to start from. Use presample="sample".')

    def _check_customs(self) -> None:
        """Refuse a margin of several series, and a `Param` whose name another part uses."""
        for custom in self._customs:
            if custom is not self.volatility and custom.max_series > 1:
                raise ValueError(
                    f"{custom} gives the covariance H of several series, so it cannot be a margin. "
                    f"Use volatility={custom}."
                )
            own = {parameter.name: parameter.dims for parameter in custom.parameters(self.sizes)}
            others = self.mean.parameters(self.sizes) + self.dist.parameters(self.sizes)
            clashes = [x.name for x in others if x.name in own]
            clashes += [x.name for x in self.parameters() if own.get(x.name, x.dims) != x.dims]
            _refuse_clashes(custom, clashes)
        for innovation in self._custom_innovations:
            others = self.mean.parameters(self.sizes) + self.volatility.parameters(self.sizes)
            taken = {x.name for x in others}
            names = (x.name for x in innovation.parameters(self.sizes))
            _refuse_clashes(innovation, [name for name in names if name in taken])
