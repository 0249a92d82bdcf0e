"""The model as PyMC sees it: a random variable for each parameter, and the observed returns."""

from bayes_mgarch.backend.ops.base import lower_to_numba
from bayes_mgarch.inference.pymc_model.assembly import build
from bayes_mgarch.inference.pymc_model.likelihood import rows_at

__all__ = ["build", "rows_at"]

# PyMC's compiled functions then call the kernels.
lower_to_numba()
