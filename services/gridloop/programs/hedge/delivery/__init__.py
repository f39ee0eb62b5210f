"""What each event delivered, and the customers' credit for it."""
