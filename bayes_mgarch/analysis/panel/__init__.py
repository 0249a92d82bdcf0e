"""Paths and forecasts of many series, computed a few observations at a time."""
