"""A network's results as pages."""
