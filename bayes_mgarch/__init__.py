"""Bayesian and maximum-likelihood GARCH models, for one series or many."""

import lazy_loader

from bayes_mgarch.support import cache_folder as _cache_folder

__version__ = "0.3.0"

_cache_folder.ensure_cache_folder()

# __init__.pyi lists the public names. Each is imported on first use, so that `bayes-mgarch --help`
# need not wait for PyTensor.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
