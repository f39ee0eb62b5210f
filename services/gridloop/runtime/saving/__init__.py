"""How state becomes bytes, and comes back."""
