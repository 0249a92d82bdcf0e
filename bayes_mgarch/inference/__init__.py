"""Estimation: BHHH for the MLE and the MAP, standard errors, two steps, and NUTS."""
