"""Statistics of returns, residuals and forecasts. They take data, and know nothing of models."""

from bayes_mgarch.statistics.coverage import christoffersen, kupiec, qlike, shortfall_test
from bayes_mgarch.statistics.description import arch_least_squares
from bayes_mgarch.statistics.forecast_tests import diebold_mariano, model_confidence_set
from bayes_mgarch.statistics.residual_tests import (
    arch_lm,
    constant_correlation,
    ljung_box,
    normality,
    portmanteau,
    sign_bias,
)
from bayes_mgarch.statistics.result import TestResult, table

__all__ = [
    "TestResult",
    "arch_least_squares",
    "arch_lm",
    "christoffersen",
    "constant_correlation",
    "diebold_mariano",
    "kupiec",
    "ljung_box",
    "model_confidence_set",
    "normality",
    "portmanteau",
    "qlike",
    "shortfall_test",
    "sign_bias",
    "table",
]


def __dir__() -> list[str]:
    return __all__
