"""Offline questions about the market."""
