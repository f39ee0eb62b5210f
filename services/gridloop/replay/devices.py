"""What a feeder's devices reported over a run, kept as sums so that a year fits in memory."""

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.readings import DeviceReadings
from gridloop.contracts.timegrid import INTERVAL_H, INTERVAL_S
from gridloop.runtime.homes.fleet import Fleet

COLD_WATER_C = 40.0
"""Below this a shower is no longer warm."""
_CHUNK = 96
_FULL_KWH = 1e-6


class DeviceLog:
    """One kind of device. Takes its readings in the order of their intervals."""

    def __init__(self, fleet: Fleet, interval_start: Ints) -> None:
        self.fleet, self._starts = fleet, interval_start
        self.power_kw = np.zeros(len(interval_start))
        """The power of all these devices together, in each interval."""
        self.drawn_kwh, self.given_kwh = np.zeros(fleet.size), np.zeros(fleet.size)
        self.tally: dict[str, float] = {}
        """Figures that only this kind has."""
        self._waiting: dict[str, list[tuple[int, DeviceReadings]]] = {}
        self._last_cars: dict[str, list[Floats]] = {}

    def take(self, column: int, readings: DeviceReadings) -> None:
        block = self._waiting.setdefault(readings.home_ids[0], [])
        block.append((column, readings))
        if len(block) == _CHUNK:
            self.flush()

    def flush(self) -> None:
        waiting, self._waiting = self._waiting, {}
        for block in waiting.values():
            columns = [column for column, _ in block]
            batches = [readings for _, readings in block]
            places = self.fleet.places(batches[0].home_ids)
            power_kw = _table(batches, "power_kw")
            self.power_kw[columns] += power_kw.sum(axis=1)
            drawn_kwh = np.maximum(power_kw, 0).sum(axis=0) * INTERVAL_H
            self.drawn_kwh[places] += drawn_kwh
            self.given_kwh[places] += drawn_kwh - power_kw.sum(axis=0) * INTERVAL_H
            if self.fleet.kind == "car":
                self._count_departures(batches, power_kw, self._starts[columns] + INTERVAL_S)
            elif self.fleet.kind == "solar":
                self._add("curtailed_kwh", (_table(batches, "available_kw") + power_kw).sum() * INTERVAL_H)
            elif self.fleet.kind == "water_heater":
                water_c = _table(batches, "water_c")
                self._add("cold_hours", (water_c < COLD_WATER_C).sum() * INTERVAL_H)
                self.tally["coldest_c"] = min(self.tally.get("coldest_c", np.inf), float(water_c.min()))

    def _count_departures(self, batches: list[DeviceReadings], power_kw: Floats, ends: Ints) -> None:
        """A car leaves with what it needed an interval earlier, less what it has drawn since."""
        now = [_table(batches, name) for name in ("departs_at", "needed_kwh", "shortfall_kwh")]
        last = self._last_cars.get(batches[0].home_ids[0]) or [np.zeros_like(table[-1]) for table in now]
        self._last_cars[batches[0].home_ids[0]] = [table[-1] for table in now]
        departs_at, needed_kwh, foreseen_kwh = (
            np.vstack([a, b[:-1]]) for a, b in zip(last, now, strict=True)
        )
        leaves = departs_at == ends[:, None]
        short_kwh = needed_kwh[leaves] - power_kw[leaves] * INTERVAL_H
        foreseen_kwh = foreseen_kwh[leaves]
        self._add("departures", leaves.sum())
        self._add("could_not_be_full", (foreseen_kwh > _FULL_KWH).sum())
        self._add("left_short_needlessly", (short_kwh > foreseen_kwh + _FULL_KWH).sum())
        self._add("short_kwh", np.maximum(short_kwh, 0).sum())

    def _add(self, name: str, amount: np.integer | np.floating) -> None:
        self.tally[name] = self.tally.get(name, 0) + amount.item()


def _table(batches: list[DeviceReadings], name: str) -> Floats:
    return np.array([getattr(readings, name) for readings in batches])
