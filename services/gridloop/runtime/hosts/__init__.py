"""The hosts that need no broker, and the parts that the Kafka host shares with them."""
