"""Replays of homes that are known from their meters."""
