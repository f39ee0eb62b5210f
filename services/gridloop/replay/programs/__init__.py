"""How each program joins a replay. A module here defines ``PROGRAM``."""
