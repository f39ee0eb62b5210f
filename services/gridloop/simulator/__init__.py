"""Homes and devices that stand in for real ones."""
