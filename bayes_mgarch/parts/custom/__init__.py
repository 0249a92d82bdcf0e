"""A volatility that a user writes as one step of a recursion."""
