"""Each program's part of the replay report. A module here defines ``sections(result)``."""
