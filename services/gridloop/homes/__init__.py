"""Learns homes from their meters and the weather."""
