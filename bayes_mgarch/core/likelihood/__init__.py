"""A model joined to its data: the estimation problem, its log likelihood and its log posterior."""
