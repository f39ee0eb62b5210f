"""The Kafka host, and the clients that other live services and commands use."""
