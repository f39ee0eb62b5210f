"""A household's way in, and what it is asked and offered."""
