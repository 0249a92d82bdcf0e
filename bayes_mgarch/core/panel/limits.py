"""Which models go to the many-series engine, and which are too large for either engine.

This module imports no PyTensor, so that a refusal comes at once.
"""

from typing import Any

import numpy as np

from bayes_mgarch.data import validation
from bayes_mgarch.data.observations import Observations
from bayes_mgarch.parts.copula import Copula
from bayes_mgarch.parts.custom.volatility import Custom
from bayes_mgarch.parts.specification import check_series
from bayes_mgarch.parts.volatility.ccc import Correlated


def is_panel(data: Observations, volatility: Any, dist: Any) -> bool:
    """Whether the model has no joint likelihood."""
    k = len(data.series)
    is_correlated = k > 1 and (volatility is None or isinstance(volatility, Correlated))
    is_large = is_correlated and not validation.fits_jointly(len(data), k)
    return is_large or isinstance(dist, Copula) or bool(np.isnan(data.y).any())


def check_limits(data: Observations, mean: Any, volatility: Any, dist: Any) -> None:
    """Refuse a model for its size. The parts are as the user gave them, and may be None."""
    k = len(data.series)
    if is_panel(data, volatility, dist):
        validation.check_panel_size(len(data), k)
        return
    validation.check_shape(data)
    for part in (volatility, dist, mean):
        if not isinstance(part, Custom):  # whose limit shows once its step is traced
            check_series(part, k)
