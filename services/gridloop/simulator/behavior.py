"""Homes that do not play along, to show what a tariff pays them."""

from gridloop.contracts.arrays import Bools, Ints
from gridloop.contracts.chance import mix, uniform
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.processor import Step

IGNORING, DODGING, MISREPORTING = 6101, 6102, 6103
"""The salts of the three draws, which are unrelated."""


def drawn(hashes: Ints, seed: int, behavior: int, share: float) -> Bools:
    """A home behaves in the same way under every program."""
    return uniform(mix(hashes, seed), behavior) < share


def ignoring(roster: Roster) -> Bools:
    """Their devices report, and obey no signal."""
    simulation = roster.feeder.simulation
    return drawn(roster.hashes, simulation.seed, IGNORING, simulation.ignoring_share)


def is_cheap(step: Step) -> bool:
    return step.price is not None and step.price.price_usd_mwh[-1] < step.feeder.tariff.flat_rate_usd_mwh


def misreporting(roster: Roster) -> Bools:
    """Their thermostats claim their most while power is cheap, and nothing otherwise."""
    simulation = roster.feeder.simulation
    homes = drawn(roster.hashes, simulation.seed, MISREPORTING, simulation.misreporting_share)
    # The flat run is the yardstick of comfort, and there is nothing to gain on it.
    return homes & ~roster.enrolled("flat")
