"""A user's returns and regressors as checked arrays."""
