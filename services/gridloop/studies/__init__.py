"""Studies, under the names by which programs import them."""
