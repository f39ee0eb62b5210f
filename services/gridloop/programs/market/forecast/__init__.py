"""The forecast of the load that does not bid."""
