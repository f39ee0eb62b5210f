"""Each home's thermal model, and what comfort is worth to it. Bids and a replay's scores rest on both."""
