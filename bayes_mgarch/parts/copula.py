"""An innovation of its own for each series, and a copula that joins them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from bayes_mgarch.parts.innovations import Innovation, Normal, StudentT
from bayes_mgarch.parts.parameters import Parameter, Sizes


def margin_name(name: str) -> str:
    """What a margin's parameter is called beside the copula's own `nu`."""
    return "margin_nu" if name == "nu" else name


@dataclass(frozen=True)
class Copula(Innovation):
    """Each series has its own innovation, and CCC or DCC correlates their quantiles.

    With F_i the distribution of series i, x_it is the quantile of F_i(z_it) under the copula's
    unit-variance t or normal, and Q_t runs on x. It is estimated by `fit_two_step` or
    `sample_two_step`.

    Parameters
    ----------
    margins : innovation of one series, or a list with one for each, default StudentT()
        `Normal`, `StudentT`, `SkewT`, `GED` or a `CustomInnovation`. Their parameters are by
        series, and a margin's `nu` is called `margin_nu`.
    kind : {"t", "normal"}
        A t copula has the parameter `nu`, and lets the series crash together.

    References
    ----------
    Patton (2006), Modelling asymmetric exchange rate dependence.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
    >>> model = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula([bm.StudentT(), bm.SkewT()]))
    >>> list(model.fit_two_step().estimates)
    ['mu', 'omega', 'alpha', 'beta', 'corr', 'margin_nu', 'skew', 'nu']
    """

    margins: Innovation | Sequence[Innovation] = StudentT()  # noqa: RUF009 (it is immutable)
    kind: str = "t"

    def __post_init__(self) -> None:
        if isinstance(self.margins, list):
            object.__setattr__(self, "margins", tuple(self.margins))
        each = self.margins if isinstance(self.margins, tuple) else (self.margins,)
        if not each or any(isinstance(x, Copula) or not isinstance(x, Innovation) for x in each):
            raise ValueError(
                "Copula: margins must be Normal(), StudentT(), SkewT(), GED() or a "
                f"CustomInnovation, or a list with one for each series, not {self.margins!r}."
            )
        self._check_choice("kind", ["t", "normal"])

    def _for_model(self) -> "Copula":
        if isinstance(self.margins, Innovation):
            return replace(self, margins=self.margins._for_model())
        return replace(self, margins=tuple(margin._for_model() for margin in self.margins))

    @property
    def joint(self) -> Innovation:
        """The joint distribution of x, the quantiles that Q_t runs on."""
        return StudentT() if self.kind == "t" else Normal()

    def each(self, k: int) -> tuple[Innovation, ...]:
        """The innovation of each of k series."""
        if isinstance(self.margins, Innovation):
            return (self.margins,) * k
        if len(self.margins) != k:
            raise ValueError(
                f"The copula has {len(self.margins)} margins for {k} series. Give one for all, or "
                "a list with one for each column, in order."
            )
        return tuple(self.margins)

    def parameters(self, sizes: Sizes) -> list[Parameter]:
        each, declared = self.each(sizes.series), []
        for margin in dict.fromkeys(each):
            series = tuple(i for i, other in enumerate(each) if other == margin)
            declared += [
                replace(own, name=margin_name(own.name), dims=("series",), series=series)
                for own in margin.parameters(sizes)
            ]
        return declared + self.joint.parameters(sizes)

    def equations(self) -> list[str]:
        joint = "Student t(nu, covariance R[t])" if self.kind == "t" else "Normal(covariance R[t])"
        return [
            "z[i, t] ~ F[i], each with mean 0 and variance 1",
            f"x[t] ~ {joint},  x[i, t] = its quantile at F[i](z[i, t]);  Q[t] runs on x",
        ]
