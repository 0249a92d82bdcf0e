"""A model joined to data: its parameters, constraints, priors and per-row log likelihood."""
