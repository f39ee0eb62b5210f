"""What programs decide, as one signal for each home and a command for each device."""
