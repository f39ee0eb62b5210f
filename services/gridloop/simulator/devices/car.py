"""A car that comes home, and must be full when it leaves. On its own it charges at once.

Its habits follow the private chargers measured by Sørensen and others (doi:10.17632/jbks2rcwyj).
"""

from dataclasses import dataclass
from datetime import date

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.chance import mix, uniform
from gridloop.contracts.devices import Car
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_H, INTERVAL_S, day_bounds, local_date
from gridloop.runtime.homes.fleet import Columns, Fleet
from gridloop.simulator.device import DeviceModel, Span, Surroundings

# fmt: off
_ARRIVALS_BY_HOUR = np.array([
    1.4, 0.7, 0.4, 0.3, 0.1, 0.1, 0.3, 1.1, 1.0, 0.7, 1.3, 1.9,
    2.6, 4.0, 5.3, 11.7, 15.2, 8.9, 8.6, 10.0, 8.8, 7.0, 5.5, 2.9,
])
# fmt: on
_ARRIVED = np.concatenate([[0.0], _ARRIVALS_BY_HOUR.cumsum() / _ARRIVALS_BY_HOUR.sum()])
_STOP_SHARE = ((0, 4, 6, 12, 15, 18, 21), (0.05, 0.05, 0.85, 0.75, 0.45, 0.25, 0.05))
"""By the hour of arrival, the share of cars that leave again the same day."""
_STOP_H = ((0, 0.1, 0.3, 0.6, 0.85, 1), (0.1, 0.3, 1.2, 2.3, 4.2, 9))
_LEAVING_HOUR = ((0, 0.08, 0.42, 0.55, 0.8, 0.92, 0.93, 1), (6, 7, 8, 9, 13.5, 18, 31, 44))
"""Quantiles of the hour at which the others leave, counted from the midnight before the next morning."""
_DAYS_PLUGGED = (0.25, 1.0)
_MEDIAN_KWH, _BETWEEN_CARS, _BETWEEN_DAYS = 10.0, 0.45, 0.6
_MODEST_KW, _HURRIED_SHARE = 3.6, 0.15
"""Most drivers ask no more of a short stop than a slow charger gives. The others may ask the impossible."""
_FULL_KWH = 1e-9


@dataclass(frozen=True)
class Visits:
    """The times at which cars are plugged in, with at most one arrival for each car in one local day."""

    places: Ints
    arrives_at: Ints
    departs_at: Ints
    needed_kwh: Floats


class CarModel(DeviceModel):
    typical = Car()
    turn = 40

    def __init__(self, fleet: Fleet) -> None:
        super().__init__(fleet)
        self._capacity_kwh = fleet.column("capacity_kwh")
        self._kw_per_s = fleet.power_kw / INTERVAL_S
        self._plugs_share = np.interp(uniform(self.hashes, 0), (0, 1), _DAYS_PLUGGED)
        self._median_kwh = _MEDIAN_KWH * np.exp(_BETWEEN_CARS * _bell(uniform(self.hashes, 1)))
        self._day = (0, 0)

    def start(self) -> Columns:
        away = np.zeros(self.fleet.size, dtype=np.int64)
        return {"needed_kwh": self.zeros, "departs_at": away, "shortfall_kwh": self.zeros}

    def span(self, memory: Columns, around: Surroundings) -> Span:
        at_once_kw = memory["needed_kwh"] / INTERVAL_H
        most_kw = np.minimum(at_once_kw, self.fleet.power_kw)
        later_kw = (memory["departs_at"] - (around.interval_start + INTERVAL_S)).astype(float)
        later_kw *= self._kw_per_s
        return Span(np.minimum(np.maximum(at_once_kw - later_kw, self.zeros), most_kw), most_kw)

    def run(self, memory: Columns, power_kw: Floats, around: Surroundings) -> Columns:
        end = around.interval_start + INTERVAL_S
        needed_kwh = memory["needed_kwh"] - power_kw * INTERVAL_H
        stays = memory["departs_at"] > end
        needed_kwh = np.where(stays & (needed_kwh > _FULL_KWH), needed_kwh, 0.0)
        departs_at = np.where(stays, memory["departs_at"], 0)
        shortfall_kwh = np.where(stays, memory["shortfall_kwh"], 0.0)
        for place, leaves_at, wants_kwh in self._arrivals(end):
            if not departs_at[place]:
                departs_at[place], needed_kwh[place] = leaves_at, wants_kwh
                possible_kwh = self.fleet.power_kw[place] * (leaves_at - end) / HOUR_S
                shortfall_kwh[place] = max(wants_kwh - possible_kwh, 0.0)
        memory.update(needed_kwh=needed_kwh, departs_at=departs_at, shortfall_kwh=shortfall_kwh)
        return memory

    def visits(self, day: date) -> Visits:
        """A car that is still plugged in from an earlier day makes no use of its visit."""
        start, end = day_bounds(day, self.fleet.roster.feeder.timezone)
        draws = uniform(mix(self.hashes, day.toordinal()), np.arange(6)[:, None])
        comes, when, stops, leaves, energy, hurries = draws
        hour = np.interp(when, _ARRIVED, np.arange(25))
        overnight_h = np.interp(leaves, *_LEAVING_HOUR) + np.where(hour >= 5, 24, 0)
        is_stop = stops < np.interp(hour, *_STOP_SHARE)
        leaving_hour = np.where(is_stop, hour + np.interp(leaves, *_STOP_H), overnight_h)
        arrives_at = np.minimum(start + (hour / INTERVAL_H).astype(np.int64) * INTERVAL_S, end - INTERVAL_S)
        departs_at = start + (leaving_hour / INTERVAL_H).astype(np.int64) * INTERVAL_S
        departs_at = np.maximum(departs_at, arrives_at + INTERVAL_S)
        needed_kwh = np.minimum(self._median_kwh * np.exp(_BETWEEN_DAYS * _bell(energy)), self._capacity_kwh)
        modest_kwh = np.minimum(needed_kwh, _MODEST_KW * (departs_at - arrives_at) / HOUR_S)
        needed_kwh = np.where(hurries < _HURRIED_SHARE, needed_kwh, modest_kwh)
        places = np.flatnonzero(comes < self._plugs_share)
        return Visits(places, arrives_at[places], departs_at[places], needed_kwh[places].round(2))

    def _arrivals(self, moment: int) -> list[tuple[int, int, float]]:
        if not self._day[0] <= moment < self._day[1]:
            timezone = self.fleet.roster.feeder.timezone
            day = local_date(moment, timezone)
            visits = self.visits(day)
            self._day = day_bounds(day, timezone)
            self._by_moment: dict[int, list[tuple[int, int, float]]] = {}
            columns = (visits.arrives_at, visits.places, visits.departs_at, visits.needed_kwh)
            for at, place, leaves_at, kwh in zip(*(column.tolist() for column in columns), strict=True):
                self._by_moment.setdefault(at, []).append((place, leaves_at, kwh))
        return self._by_moment.get(moment, [])


def _bell(draws: Floats) -> Floats:
    """Nearly normal, by Tukey's lambda distribution."""
    return 4.91 * (draws**0.14 - (1 - draws) ** 0.14)
