"""Forecasts of the feeder's load, each home's next day, and prices."""
