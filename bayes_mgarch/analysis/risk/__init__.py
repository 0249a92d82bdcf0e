"""Value at risk, expected shortfall, hedges and portfolio weights."""
