"""The conditional covariance: one file for each family."""
