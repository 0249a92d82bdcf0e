"""Many fits at once: the windows of a backtest, or separate series."""
