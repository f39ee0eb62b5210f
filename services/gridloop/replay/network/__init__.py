"""A network under a replay's homes."""
