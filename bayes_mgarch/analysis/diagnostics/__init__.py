"""Whether a fit describes its data, and what it must warn of."""
