"""Thermostat events that hedge a retailer against price spikes."""
