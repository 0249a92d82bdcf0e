"""How many series a part takes."""

from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.mean import Mean
from bayes_mgarch.parts.parameters import Sizes
from bayes_mgarch.parts.volatility.base import Volatility
from bayes_mgarch.support.errors import UndefinedError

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
