"""The verbs fit, regions and backtest, and their results."""
