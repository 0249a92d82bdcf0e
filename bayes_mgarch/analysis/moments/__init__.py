"""What parameters imply: persistence, long-run levels, moments and autocorrelations."""
