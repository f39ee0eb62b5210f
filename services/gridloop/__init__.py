"""Residential demand response: replay ERCOT history, or run the same code live on Kafka."""
