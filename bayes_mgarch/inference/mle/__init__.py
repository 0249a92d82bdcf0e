"""Point estimates: BHHH for the MLE and the MAP, standard errors, and two steps."""
