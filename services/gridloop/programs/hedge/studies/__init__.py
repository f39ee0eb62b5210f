"""The hedge's backtest, and what else a retailer asks offline."""
