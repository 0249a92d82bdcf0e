"""Forecasts: exact expectations, simulated paths, and rows past the data's end."""
