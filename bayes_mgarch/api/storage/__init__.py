"""Saved fits: a problem and its result, to one NetCDF file and back."""
