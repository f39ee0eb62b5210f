"""Clients of ERCOT and Open-Meteo. Their replies go through the same readers as users' files."""
