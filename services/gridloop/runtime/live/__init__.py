"""What every live process has: settings, logs, health, metrics and the time."""
