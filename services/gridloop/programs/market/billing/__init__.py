"""The two ways in which a home on the market is billed."""
