"""From what the formats read to one sorted series of prices, weather or meter readings."""
