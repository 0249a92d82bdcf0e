"""How shocks travel between series: spillovers, their tests, and impulse responses."""
