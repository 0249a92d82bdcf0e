"""What a user holds: the model, its fits and forecasts, and what is done with several of them."""
