"""Run a PyTensor graph as a list of calls to small precompiled routines.

Compiling a whole model with Numba takes a minute or more. But once the data's shape is known, a
graph is a fixed sequence of loops over fixed places in one block of memory. Each kind of loop is
compiled once, for all models; a model is then a table of integers, recorded in milliseconds, that
runs with no Python and no allocation between the kernels.
"""
