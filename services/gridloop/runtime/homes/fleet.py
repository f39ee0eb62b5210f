"""A feeder's devices of one kind, in columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.chance import hash_names, mix
from gridloop.contracts.devices import Appliance, Device
from gridloop.contracts.message import BLOCK_HOMES
from gridloop.runtime.homes.roster import Roster, Rows

Columns = dict[str, Any]
"""Arrays by name, each with a value for each device of a fleet."""

EVERY = slice(None)


class Fleet:
    """A device's place is its position in the fleet; its row is its home's position in the roster."""

    def __init__(self, roster: Roster, kind: str, by_row: Mapping[int, Device]) -> None:
        self.roster = roster
        self.kind = kind
        self.size = len(by_row)
        self.devices = list(by_row.values())
        self.rows: Ints = np.array(list(by_row), dtype=np.int64)
        self.home_ids = tuple(roster.home_ids[row] for row in by_row)
        self.hashes = mix(roster.hashes[self.rows], hash_names([kind]))
        self.power_kw = self.column("power_kw")
        self._place_of = np.full(roster.size, -1)
        self._place_of[self.rows] = np.arange(self.size)

    def column(self, name: str) -> Floats:
        """One field of the devices' enrolments."""
        return np.array([getattr(device, name) for device in self.devices], dtype=float)

    def setting(self, name: str, default: float) -> Floats:
        """One of an ``Appliance``'s settings."""
        settings = (device.settings if isinstance(device, Appliance) else {} for device in self.devices)
        return np.array([own.get(name, default) for own in settings], dtype=float)

    def places(self, home_ids: tuple[str, ...]) -> Ints:
        """-1 for a home that has no such device."""
        return self._place_of[self.roster.rows(home_ids)]

    def blocks(self, chosen: Bools | None = None) -> list[tuple[tuple[str, ...], Rows]]:
        """The ids and places of the chosen devices, in blocks that each fit in a message."""
        places = np.arange(self.size) if chosen is None else np.flatnonzero(chosen)
        if len(places) == self.size <= BLOCK_HOMES:
            return [(self.home_ids, EVERY)]
        parts = (places[at : at + BLOCK_HOMES] for at in range(0, len(places), BLOCK_HOMES))
        return [(tuple(self.home_ids[place] for place in part.tolist()), part) for part in parts]


class FleetState(Struct):
    """What a service remembers of a fleet."""

    rows: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    columns: Columns = field(default_factory=dict)

    def follow(self, fleet: Fleet, fresh: Columns) -> None:
        """Devices that stay keep their values, and new ones take theirs from ``fresh``."""
        _, before, after = np.intersect1d(self.rows, fleet.rows, assume_unique=True, return_indices=True)
        columns = {name: column.copy() for name, column in fresh.items()}
        for name in columns.keys() & self.columns.keys():
            columns[name][after] = self.columns[name][before]
        self.rows = fleet.rows
        self.columns = columns


def fleets(roster: Roster) -> dict[str, Fleet]:
    """By kind, of the homes that have not left. Ask for it through ``roster.derived``."""
    found: dict[str, dict[int, Device]] = {}
    for row, home in enumerate(roster.homes):
        if not home.active:
            continue
        for kind, device in home.devices.items():
            found.setdefault(kind, {})[row] = device
    return {kind: Fleet(roster, kind, found[kind]) for kind in sorted(found)}
