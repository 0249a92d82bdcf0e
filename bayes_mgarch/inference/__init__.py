"""Estimation: maximum likelihood, two steps, sampling, and the model as PyMC sees it."""
