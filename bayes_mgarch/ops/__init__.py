"""PyTensor ops, each defined by a graph and run by a Numba kernel. Time is the last axis."""
