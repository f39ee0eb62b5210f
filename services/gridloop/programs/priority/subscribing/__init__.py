"""How a replay's simulated households choose their strips, and the menu from which they choose."""
