"""Statistics of returns, residuals and forecasts. They take data, and know nothing of models."""

from bayes_mgarch.statistics.coverage import christoffersen, kupiec, qlike, shortfall_test
from bayes_mgarch.statistics.describe import Description, arch_least_squares, describe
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
    "Description",
    "TestResult",
    "arch_least_squares",
    "arch_lm",
    "christoffersen",
    "constant_correlation",
    "describe",
    "kupiec",
    "ljung_box",
    "normality",
    "portmanteau",
    "qlike",
    "shortfall_test",
    "sign_bias",
    "table",
]
