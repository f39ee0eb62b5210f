"""The load of a feeder that has no meter at its head."""
