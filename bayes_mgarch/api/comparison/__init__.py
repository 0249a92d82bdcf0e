"""One fit against another: estimators, nested models, and rankings."""
