from .feedback import Feedback
from .logarithm import log_product
from .products import Average, Outer
from .recursion import Recursion, lag
from .scaling import Scaled, standardise
from .steps.step import Step, entries, placeholder

__all__ = [
    "Average",
    "Feedback",
    "Outer",
    "Recursion",
    "Scaled",
    "Step",
    "entries",
    "lag",
    "log_product",
    "placeholder",
    "standardise",
]
