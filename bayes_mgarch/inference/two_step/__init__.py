"""Estimation of CCC and DCC in two steps: each series alone, then their correlations."""
