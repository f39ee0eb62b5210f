"""Offline questions about a network, answered by the functions that its service calls."""
