"""The pieces of a model: mean, volatility and innovation, and their parameters."""
