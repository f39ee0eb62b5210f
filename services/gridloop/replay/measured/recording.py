"""Each home's load over a replay, kept on a shelf and played as messages."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.message import BLOCK_HOMES, Message
from gridloop.contracts.recorded_load import RecordedLoad
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S
from gridloop.contracts.topics import DRIVER
from gridloop.feeds.series.meter_groups import Grid
from gridloop.feeds.series.shelf import Shelf
from gridloop.homes.regression import Singles

_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Loads:
    """Of some homes, each of which has a row."""

    numbers: Ints
    """Each home's place among all of the replay's."""
    power_kw: Floats
    """A column for each interval of the grid. NaN in a gap."""
    hvac_kw: Singles
    least_kw: Singles
    """These two have a column for each hour, and mean what they do in ``RecordedLoad``."""


class Recording:
    def __init__(self, grid: Grid, home_ids: Sequence[Sequence[str]]) -> None:
        """``home_ids`` has a list for each feeder."""
        self.grid = grid
        self._shelf = Shelf()
        self._parts: list[tuple[Ints, list[int]]] = []
        self._blocks: list[tuple[str, tuple[str, ...], slice]] = []
        self._homes = 0
        for number, ids in enumerate(home_ids):
            for first in range(0, len(ids), BLOCK_HOMES):
                block = tuple(ids[first : first + BLOCK_HOMES])
                self._blocks.append((self.name(number), block, slice(self._homes, self._homes + len(block))))
                self._homes += len(block)

    @staticmethod
    def name(feeder_number: int) -> str:
        return f"homes-{feeder_number + 1}"

    def add(self, loads: Loads) -> None:
        tables = (loads.power_kw, loads.hvac_kw, loads.least_kw)
        self._parts.append((loads.numbers, [self._shelf.put(table.T) for table in tables]))

    def messages(self, start: int, end: int, names: Collection[str | None]) -> Iterator[Message]:
        """The first is known an interval early, for the readings that open a replay."""
        grid, blocks = self.grid, [block for block in self._blocks if block[0] in names]
        first_hour, last_hour = ((moment - grid.start) // HOUR_S for moment in (start, end - 1))
        hours_at_once = max(_VALUES_AT_ONCE // (self._homes * grid.steps_an_hour), 1)
        for hour in range(first_hour, last_hour + 1, hours_at_once):
            power_kw, hvac_kw, least_kw = self._tables(hour, min(hour + hours_at_once, last_hour + 1))
            read, power_kw = np.isfinite(power_kw), np.nan_to_num(power_kw)
            for row in range(len(power_kw)):
                moment, own_hour = grid.start + hour * HOUR_S + row * grid.step_s, row // grid.steps_an_hour
                if not start - grid.step_s < moment < end:
                    continue
                for name, home_ids, homes in blocks:
                    yield RecordedLoad(
                        writer=DRIVER,
                        known_at=moment if moment > start else start - INTERVAL_S,
                        recording=name,
                        home_ids=home_ids,
                        power_kw=power_kw[row, homes],
                        hvac_kw=hvac_kw[own_hour, homes],
                        least_kw=np.minimum(least_kw[own_hour, homes], power_kw[row, homes]),
                        read=read[row, homes],
                    )

    def _tables(self, first_hour: int, end_hour: int) -> list[Floats]:
        """Each has a row for each interval or hour, and a column for each home."""
        tables = []
        for kind, rows_an_hour in enumerate((self.grid.steps_an_hour, 1, 1)):
            first, end = first_hour * rows_an_hour, end_hour * rows_an_hour
            tables.append(table := np.empty((end - first, self._homes)))
            for numbers, places in self._parts:
                table[:, numbers] = self._shelf.get(places[kind], first, end)
        return tables
