"""A week of readings as mean power by slot, for processors that learn from each slot once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.readings import MeterReadings
from gridloop.contracts.slots import Slots, slots_between
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S, day_bounds, local_date
from gridloop.runtime.homes.roster import Rows, grown
from gridloop.runtime.processor import Step

KEPT_S = 7 * DAY_S
"""Readings that come later than this are billed, but teach nothing."""


class SlotEnergy(Struct, frozen=True):
    """One slot, with a value for each meter."""

    energy_kwh: Floats
    read: Ints  # a bit for each interval
    taught: Bools


@dataclass(frozen=True)
class Grid:
    """A feeder's slots, which count from its local midnight."""

    timezone: str
    step_s: int
    midnight: int

    @classmethod
    def of(cls, step: Step) -> "Grid":
        timezone = step.feeder.timezone
        midnight = day_bounds(local_date(step.interval_start, timezone), timezone)[0]
        return cls(timezone, step.feeder.slot_s, midnight)

    @property
    def name(self) -> str:
        """What was learned on a grid of another name does not fit this one."""
        return f"{self.timezone}/{self.step_s}"

    def floor(self, moment: int) -> int:
        return moment - (moment - self.midnight) % self.step_s

    def ceil(self, moment: int) -> int:
        return moment + (self.midnight - moment) % self.step_s


class SlotLog(Struct):
    entries: dict[int, SlotEnergy] = field(default_factory=dict)

    def add_meters(self, step: Step, grid: Grid) -> None:
        for readings in step.of(MeterReadings):
            if readings.interval_start >= step.interval_start - KEPT_S:
                span = readings.interval_start, readings.interval_start + readings.duration_s
                self.add(
                    grid, span, step.roster.rows(readings.home_ids), readings.energy_kwh, step.roster.size
                )

    def add(self, grid: Grid, span: tuple[int, int], rows: Rows, energy_kwh: Floats, meters: int) -> None:
        """A correction replaces a whole slot. Of two readings for a part of one, the first holds."""
        for slot in range(grid.floor(span[0]), span[1], grid.step_s):
            start, end = max(span[0], slot), min(span[1], slot + grid.step_s)
            bits = (1 << (end - slot) // INTERVAL_S) - (1 << (start - slot) // INTERVAL_S)
            part_kwh = energy_kwh * ((end - start) / (span[1] - span[0]))
            old = self.entries.get(slot) or SlotEnergy(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, bool))
            total_kwh, read = grown(old.energy_kwh.copy(), meters), grown(old.read.copy(), meters)
            if end - start == grid.step_s:
                total_kwh[rows], read[rows] = part_kwh, bits
            else:
                new = read[rows] & bits == 0
                total_kwh[rows] += part_kwh * new
                read[rows] |= bits * new
            self.entries[slot] = SlotEnergy(total_kwh, read, grown(old.taught, meters))

    def power_kw(self, slots: Slots, meters: int) -> Floats:
        """A row for each slot, with NaN where any part of it has not been read."""
        table = np.full((len(slots), meters), np.nan)
        whole = (1 << slots.step_s // INTERVAL_S) - 1
        for row, start in enumerate(slots.start.tolist()):
            if entry := self.entries.get(start):
                power_kw = entry.energy_kwh * (HOUR_S / slots.step_s)
                table[row, : len(power_kw)] = np.where(entry.read == whole, power_kw, np.nan)
        return table

    def lessons(self, grid: Grid, now: int, meters: int) -> Iterator[tuple[Slots, Floats]]:
        """The readings that no earlier call gave, a day at a time and oldest first."""
        end = grid.floor(now)
        self.entries = {start: entry for start, entry in self.entries.items() if start >= end - KEPT_S}
        whole = (1 << grid.step_s // INTERVAL_S) - 1
        fresh = [s for s, e in self.entries.items() if s < end and ((e.read == whole) & ~e.taught).any()]
        for days in sorted({(end - 1 - start) // DAY_S for start in fresh}, reverse=True):
            slots = slots_between(end - (days + 1) * DAY_S, end - days * DAY_S, grid.timezone, grid.step_s)
            table = self.power_kw(slots, meters)
            for row, start in enumerate(slots.start.tolist()):
                if entry := self.entries.get(start):
                    table[row, np.flatnonzero(entry.taught)] = np.nan
                    self.entries[start] = SlotEnergy(entry.energy_kwh, entry.read, entry.read == whole)
            yield slots, table
