"""PyMC's registries for a new random variable, and its classes of distributions."""

# ruff: noqa: F401

from pymc.distributions import continuous
from pymc.distributions.distribution import _support_point
from pymc.distributions.truncated import TruncatedRV
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform

register_log_density = _logprob.register
register_support_point = _support_point.register
