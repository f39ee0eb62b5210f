"""ERCOT's four coincident peaks, by which transmission is paid for: finding them, and calling events."""
