"""Forecasts: exact expectations, simulated paths, and observations past the data's end."""
