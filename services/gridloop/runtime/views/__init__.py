"""The live views that the monitor writes and the gateway reads."""
