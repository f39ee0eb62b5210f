"""From devices' readings to thermal models, and from those to bids."""
