from . import datasets, plots, statistics
from .analysis.spillovers.connectedness import Connectedness
from .api.backtesting.many import Fits, fit_many
from .api.backtesting.results import Backtest
from .api.backtesting.run import backtest
from .api.combining import combine
from .api.comparison.estimates import compare_estimates
from .api.comparison.ranking import compare
from .api.comparison.restrictions import likelihood_ratio_test
from .api.comparison.selection import Selection, select
from .api.comparison.table import EstimatesTable, estimates_table
from .api.covariance_forecaster import CovarianceForecaster
from .api.fits.forecast import Forecast, PanelForecast
from .api.fits.point import PanelFit, PointFit
from .api.fits.posterior import PanelPosterior, Posterior
from .api.fits.scenario import Scenario
from .api.model import Model
from .api.model.loading import load
from .data.returns import to_returns
from .files.reading import read
from .files.series import read_returns
from .parts.copula import Copula
from .parts.custom.innovation import CustomInnovation
from .parts.custom.param import Param
from .parts.custom.volatility import Custom
from .parts.ged import GED
from .parts.innovations import Normal, StudentT
from .parts.mean import VARMA, Constant, Zero
from .parts.priors import Prior
from .parts.skewed import SkewT
from .parts.volatility.aparch import APARCH
from .parts.volatility.bekk import BEKK
from .parts.volatility.ccc import CCC
from .parts.volatility.constant import ConstantCovariance
from .parts.volatility.dcc import DCC
from .parts.volatility.egarch import EGARCH
from .parts.volatility.ewma import EWMA
from .parts.volatility.garch import GARCH
from .parts.volatility.gjr import GJR
from .parts.volatility.vech import VECH
from .report.page import write_report
from .statistics.description import Description, describe
from .statistics.result import TestResult
from .support.errors import DataWarning, FitWarning, UndefinedError
from .support.summary import Summary

__version__: str
__all__ = [
    "APARCH",
    "BEKK",
    "CCC",
    "DCC",
    "EGARCH",
    "EWMA",
    "GARCH",
    "GED",
    "GJR",
    "VARMA",
    "VECH",
    "Backtest",
    "Connectedness",
    "Constant",
    "ConstantCovariance",
    "Copula",
    "CovarianceForecaster",
    "Custom",
    "CustomInnovation",
    "DataWarning",
    "Description",
    "EstimatesTable",
    "FitWarning",
    "Fits",
    "Forecast",
    "Model",
    "Normal",
    "PanelFit",
    "PanelForecast",
    "PanelPosterior",
    "Param",
    "PointFit",
    "Posterior",
    "Prior",
    "Scenario",
    "Selection",
    "SkewT",
    "StudentT",
    "Summary",
    "TestResult",
    "UndefinedError",
    "Zero",
    "backtest",
    "combine",
    "compare",
    "compare_estimates",
    "datasets",
    "describe",
    "estimates_table",
    "fit_many",
    "likelihood_ratio_test",
    "load",
    "plots",
    "read",
    "read_returns",
    "select",
    "statistics",
    "to_returns",
    "write_report",
]
