"""PyTensor ops, each defined by a graph and run by a Numba kernel. Time is the last axis."""

import lazy_loader

# __init__.pyi lists what the parts use. Each is imported on first use, so that a model can be
# described, and refused, without the wait for PyTensor and Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
