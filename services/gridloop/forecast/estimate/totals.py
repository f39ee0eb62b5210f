"""What a feeder's meters and devices have reported in recent days, summed over its homes."""

from collections.abc import Iterator

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from gridloop.contracts.arrays import Floats, total
from gridloop.contracts.readings import DeviceReadings, MeterReadings, ThermostatReadings
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S, floor, local_time
from gridloop.forecast.estimate.other_load import Lesson, typical_hvac_kw
from gridloop.runtime.homes.fleet import fleets
from gridloop.runtime.homes.heat_strips import strips_share
from gridloop.runtime.homes.ratings import most_believed_kw
from gridloop.runtime.homes.roster import Roster, Rows
from gridloop.runtime.homes.run_time import as_power
from gridloop.runtime.processor import Step

KEPT_S = 10 * DAY_S
"""A week of lessons from meters that are three days late."""
_METERS, _RELAYS, _RUN_TIME = "/meters", "hvac", "/run time"
_MOST_HOME_KW = 48.0
"""What a service of 200 A carries. A meter that says more is wrong."""
_FEWEST_READ = 0.3
"""The share of an hour's meter readings below which it teaches nothing."""
_NEARLY_ALL = 0.9
_MILD_C = 22.0


class Tally(Struct, frozen=True):
    """One kind of reading, with a value for each interval of an hour."""

    power_kw: Floats
    share: Floats
    """Of the meters or devices, those that have reported. Thermostats count by the size of their units."""


class Hour(Struct, frozen=True):
    local_hour: int
    weekend: bool
    temperature_c: float
    homes: int
    typical_hvac_kw: float
    """What all enrolled units would draw in this weather, were they typical."""
    tallies: dict[str, Tally] = field(default_factory=dict)

    def silent_hvac_kw(self, reporting_share: Floats | float) -> Floats:
        """A silent unit runs on its own thermostat, so those that follow signals are no guide to it."""
        return np.asarray(self.typical_hvac_kw * np.maximum(1 - reporting_share, 0))


class Present(Struct):
    """The devices, by their latest reports."""

    reported_kw: float
    silent_hvac_kw: float
    run_time_kw: float
    """The part of the reported power that run time stands for."""


class Totals(Struct):
    hours: dict[int, Hour] = field(default_factory=dict)
    """Only those that were watched, for a meter says nothing of other load without the devices' power."""
    report_s: int = INTERVAL_S

    def take(self, step: Step) -> None:
        roster = step.roster
        self._open_hour(step)
        if not roster.hvac.any_takes_setpoints:
            self.report_s = INTERVAL_S
        for meters in step.of(MeterReadings):
            read = roster.active[roster.rows(meters.home_ids)]
            power_kw = meters.energy_kwh[read] * (HOUR_S / meters.duration_s)
            total_kw = total(power_kw.clip(-_MOST_HOME_KW, _MOST_HOME_KW))
            if hour := self.hours.get(floor(meters.interval_start, HOUR_S)):
                share = int(read.sum()) / hour.homes
                self._add(_METERS, meters.interval_start, meters.duration_s, total_kw, share)
        for readings in step.of(DeviceReadings):
            self._add_devices(readings.device, readings, INTERVAL_S, roster)
        if reports := step.of(ThermostatReadings):
            self.report_s = max(report.duration_s for report in reports)
            for report in reports:
                self._add_devices(_RUN_TIME, as_power(report, roster)[0], report.duration_s, roster)

    def present(self, start: int) -> Present:
        """Devices whose report of this interval is not in yet are taken to draw what they last did."""
        hour = self.hours[floor(start, HOUR_S)]
        before = self.hours.get(floor(start, HOUR_S) - HOUR_S, hour)
        reported_kw = run_time_kw = hvac_share = 0.0
        for name in sorted({*hour.tallies, *before.tallies} - {_METERS}):
            oldest = start - INTERVAL_S - (self.report_s if name == _RUN_TIME else 0)
            recent = [self._at(name, moment) for moment in range(start, oldest - 1, -INTERVAL_S)]
            enough = _NEARLY_ALL * max(share for _, share in recent)
            power_kw, share = next(each for each in recent if each[1] >= enough)
            reported_kw += power_kw
            if name in (_RELAYS, _RUN_TIME):
                hvac_share += share
            if name == _RUN_TIME:
                run_time_kw = power_kw
        return Present(reported_kw, float(hour.silent_hvac_kw(hvac_share)), run_time_kw)

    def lessons(self) -> Iterator[Lesson]:
        """Each hour's other load: the meters less the devices. An unread meter counts as the mean."""
        for hour in self.hours.values():
            meters = hour.tallies.get(_METERS)
            if meters is None or (read := float(meters.share.mean())) < _FEWEST_READ:
                continue
            devices = {name: tally for name, tally in hour.tallies.items() if name != _METERS}
            hvac_share = sum(devices[name].share for name in (_RELAYS, _RUN_TIME) if name in devices)
            devices_kw = sum(tally.power_kw for tally in devices.values()) + hour.silent_hvac_kw(hvac_share)
            other_kw = float((meters.power_kw - meters.share * devices_kw).mean()) / read
            yield Lesson(hour.local_hour, hour.weekend, hour.temperature_c, other_kw / hour.homes, read**2)

    def _open_hour(self, step: Step) -> None:
        """The hour of the interval that has just ended."""
        start = floor(step.interval_start - INTERVAL_S, HOUR_S)
        homes = max(int(step.roster.active.sum()), 1)
        temperature_c = step.weather.temperature_c if step.weather else _MILD_C
        known = self.hours.get(start)
        if known is None:
            self.hours = {past: hour for past, hour in self.hours.items() if past > start - KEPT_S}
        elif (known.homes, known.temperature_c) == (homes, temperature_c):
            return
        local = local_time(start + HOUR_S // 2, step.feeder.timezone)
        self.hours[start] = Hour(
            local_hour=local.hour,
            weekend=local.weekday() >= 5,
            temperature_c=temperature_c,
            homes=homes,
            typical_hvac_kw=_typical_kw(step.roster, temperature_c),
            tallies=known.tallies if known else {},
        )

    def _add_devices(self, name: str, readings: DeviceReadings, duration_s: int, roster: Roster) -> None:
        rows = roster.rows(readings.home_ids)
        most_kw = roster.derived(_most_kw).get(readings.device)
        if most_kw is not None:
            power_kw = total(readings.power_kw.clip(-most_kw[rows], most_kw[rows]))
            share = _share(most_kw, rows)
            if name in (_RELAYS, _RUN_TIME):
                share = _share(roster.derived(_unit_sizes_kw), rows)
            self._add(name, readings.interval_start, duration_s, power_kw, share)

    def _add(self, name: str, start: int, duration_s: int, power_kw: float, share: float) -> None:
        """More than all can only be corrections, which displace as much of what came before."""
        hour = self.hours.get(floor(start, HOUR_S))
        if hour is None or not share:
            return
        old = hour.tallies.get(name) or Tally(*np.zeros((2, HOUR_S // INTERVAL_S)))
        new = Tally(old.power_kw.copy(), old.share.copy())
        first = start % HOUR_S // INTERVAL_S
        for interval in range(first, first + duration_s // INTERVAL_S):
            before = float(old.share[interval])
            kept = min(max(1 - share, 0) / before, 1) if before else 0.0
            new.power_kw[interval] = kept * old.power_kw[interval] + power_kw
            new.share[interval] = kept * before + share
        self.hours[floor(start, HOUR_S)] = replace(hour, tallies=hour.tallies | {name: new})

    def _at(self, name: str, start: int) -> tuple[float, float]:
        """The power in one interval, and the share that reported it."""
        hour = self.hours.get(floor(start, HOUR_S))
        if hour is None or name not in hour.tallies:
            return 0.0, 0.0
        tally, interval = hour.tallies[name], start % HOUR_S // INTERVAL_S
        return float(tally.power_kw[interval]), float(tally.share[interval])


def _share(sizes: Floats, rows: Rows) -> float:
    whole = total(sizes)
    return total(sizes[rows]) / whole if whole else 0.0


def _unit_sizes_kw(roster: Roster) -> Floats:
    hvac = roster.hvac
    sizes_kw = np.where(hvac.cooling_kw > 0, hvac.cooling_kw, hvac.heating_kw)
    return np.where(hvac.present & roster.active, sizes_kw, 0.0)


def _typical_kw(roster: Roster, outdoor_c: float) -> float:
    cooling_kw, heating_kw, strips_kw = roster.derived(_ratings_kw)
    return typical_hvac_kw(cooling_kw, heating_kw + strips_kw * strips_share(outdoor_c), outdoor_c)


def _ratings_kw(roster: Roster) -> tuple[float, float, float]:
    """Of all units together, for cooling, heating and heat strips."""
    hvac, units = roster.hvac, roster.hvac.present & roster.active
    return total(hvac.cooling_kw[units]), total(hvac.heating_kw[units]), total(hvac.strips_kw[units])


def _most_kw(roster: Roster) -> dict[str, Floats]:
    kinds = ("hvac", *roster.derived(fleets))
    return {kind: np.where(roster.active, most_believed_kw(roster, kind), 0.0) for kind in kinds}
