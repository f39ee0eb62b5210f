"""State estimation, the limits that a feeder's network sets, and its residual demand."""
