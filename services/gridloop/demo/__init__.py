"""The whole system with simulated homes and made-up prices, on Kafka or in one process."""
