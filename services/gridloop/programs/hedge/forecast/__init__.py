"""The forecast of prices and spikes on which events are called."""
