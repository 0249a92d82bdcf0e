"""From one step of a recursion, written in PyTensor, to the loops that run it.

A step on a small state is a graph of single numbers. `unrolling` takes the tensors apart into
`scalars`, `derivatives` differentiates those, and `kernels` prints them as loops for Numba.
"""
