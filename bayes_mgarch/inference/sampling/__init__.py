"""The posterior by NUTS, and draws from the prior."""
