"""Day-ahead forecasts of each home and of the feeder."""
