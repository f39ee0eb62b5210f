"""Turns the topics into live views in Redis and figures for Prometheus."""
