"""How simulated homes answer each program. A module here defines ``respond(home: Response)``."""
