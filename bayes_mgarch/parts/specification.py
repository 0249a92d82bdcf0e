"""The form of a model, without any numbers. Whatever is compiled depends on this alone."""

from dataclasses import dataclass

from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.mean import Mean
from bayes_mgarch.parts.parameters import Interval, Parameter, Sizes
from bayes_mgarch.parts.volatility.base import Volatility
from bayes_mgarch.support.errors import UndefinedError

RULES = ("sample", "first", "backcast", "intercept")
_MAX_MEAN_PARAMETERS = 2000


@dataclass(frozen=True)
class Specification:
    mean: Mean
    volatility: Volatility
    dist: Innovation
    sizes: Sizes
    rule: str = "sample"  # one of RULES, or "given"
    # Leave the correlations out of the likelihood: the first step of two-step estimation.
    independent: bool = False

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
        return any(slope.support != Interval() for slope in self._variance_slopes)

    def equations(self) -> list[str]:
        mean = self.mean.equations()[0]
        if self.sizes.regressors:
            mean = mean.removesuffix("e[t]") + "slope x[t] + e[t]"
        extra = ["each variance equation gains variance_slope x[t]"]
        variance = self.volatility.equations() + extra * (self.sizes.variance_regressors > 0)
        return [mean, *variance, *self.dist.equations()]

    def check(self) -> None:
        """Refuse combinations that are not defined, and sizes that are not practical."""
        k, volatility = self.sizes.series, self.volatility
        if k > volatility.max_series:
            cure = "Use DCC() with fit_two_step(), which takes up to 200, or fewer series."
            if volatility.max_series == 1:
                cure = f"Use DCC({volatility}) or CCC({volatility}), or fit_many() for each alone."
            raise ValueError(
                f"{volatility} takes at most {volatility.max_series} series, not {k}. {cure}"
            )
        if k > self.dist.max_series:
            raise UndefinedError(f"{self.dist} is defined for one series, not {k}. Use StudentT().")
        if self.sizes.variance_regressors and not self._variance_slopes:
            raise UndefinedError(
                f"variance_exog is not defined for {volatility}. It goes with GARCH, GJR and "
                "EGARCH, alone or as the margins of CCC and DCC."
            )
        lags = sum(p.lags for p in self.mean.parameters(self.sizes))
        if self.mean.couples_series and lags * k * k > _MAX_MEAN_PARAMETERS:
            raise ValueError(
                f"{self.mean} has {lags * k * k} coefficients for {k} series; the limit is "
                f"{_MAX_MEAN_PARAMETERS}. Use diagonal=True, or fewer lags."
            )
