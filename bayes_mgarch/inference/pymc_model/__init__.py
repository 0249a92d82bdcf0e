"""The model as PyMC sees it: a random variable for each parameter, and the observed returns."""

import bayes_mgarch.backend.ops.lowering  # noqa: F401 (PyMC's compiled functions then call the kernels)
from bayes_mgarch.inference.pymc_model.assembly import build
from bayes_mgarch.inference.pymc_model.likelihood import rows_at

__all__ = ["build", "rows_at"]
