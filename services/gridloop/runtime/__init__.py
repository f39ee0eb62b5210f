"""The processor interface and the hosts that run it."""
