"""Bayesian and maximum-likelihood GARCH models, for one series or many."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Each name is imported on first use, so that `bayes-mgarch --help` need not wait for PyTensor.
_MODULES = {
    "Model": "model",
    "Zero": "parts.mean",
    "Constant": "parts.mean",
    "VARMA": "parts.mean",
    "ConstantCovariance": "parts.volatility.constant",
    "GARCH": "parts.volatility.garch",
    "GJR": "parts.volatility.gjr",
    "EGARCH": "parts.volatility.egarch",
    "CCC": "parts.volatility.ccc",
    "DCC": "parts.volatility.dcc",
    "BEKK": "parts.volatility.bekk",
    "VECH": "parts.volatility.vech",
    "Normal": "parts.innovations",
    "StudentT": "parts.innovations",
    "SkewT": "parts.skewed",
    "Prior": "parts.priors",
    "PointFit": "fits.point",
    "Posterior": "fits.posterior",
    "Forecast": "fits.forecast",
    "load": "fits.loading",
    "read": "files.reading",
    "to_returns": "returns",
    "describe": "statistics.describe",
    "compare": "comparison.ranking",
    "compare_estimates": "comparison.estimates",
    "likelihood_ratio_test": "comparison.restrictions",
    "backtest": "backtesting.run",
    "fit_many": "backtesting.many",
    "write_report": "report.page",
    "DataWarning": "errors",
    "FitWarning": "errors",
    "UndefinedError": "errors",
}
_SUBMODULES = ("datasets", "plots", "statistics")
__all__ = [*_MODULES, *_SUBMODULES]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
