"""What puts outside data on the topics."""
