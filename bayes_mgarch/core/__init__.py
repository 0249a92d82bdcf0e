"""A model on its data: the parameters, the likelihood and simulation."""
