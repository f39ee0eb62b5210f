"""What each program charges. A module here defines ``charges(day, homes, memory)``."""
