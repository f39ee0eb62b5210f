"""Day-ahead forecasts run through history."""
