"""A model run forward for a batch of draws, on which every answer of a fit is built."""
