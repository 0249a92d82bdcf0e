"""What follows from estimated parameters: forecasts, risk, moments, spillovers and diagnostics."""
