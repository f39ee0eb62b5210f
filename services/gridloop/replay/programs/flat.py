"""The baseline: every home on its own thermostat, at one rate."""

from gridloop.replay.program import ReplayProgram


class Flat(ReplayProgram):
    name = "flat"


PROGRAM = Flat()
