"""Intervals whose load cannot be split yet, for thermostats may report their run time 15 minutes late."""

from collections.abc import Iterator

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.arrays import Bools, Floats, total
from gridloop.contracts.readings import DeviceReadings, FeederReading, ThermostatReadings
from gridloop.contracts.timegrid import INTERVAL_S, QUARTER_S, ceil
from gridloop.runtime.homes.roster import Roster, grown
from gridloop.runtime.homes.run_time import as_power
from gridloop.runtime.processor import Step

_GRACE_S = 2 * INTERVAL_S
"""For reports that are still on their way when their quarter-hour ends."""
LONGEST_WAIT_S = QUARTER_S + _GRACE_S
_MOST = 0.8


class Reports(Struct):
    """What is known of one interval."""

    head_kw: float | None = None
    power_kw: dict[str, Floats] = field(default_factory=dict)
    """By kind of device, for each home. NaN where it has not reported."""

    def devices_kw(self, homes: Bools) -> float:
        columns = (grown(column, len(homes), np.nan) for column in self.power_kw.values())
        return sum((total(np.nan_to_num(column[homes])) for column in columns), 0.0)

    def are_in(self, start: int, step: Step) -> bool:
        awaited = step.roster.derived(_run_time_homes)
        hvac_kw = grown(self.power_kw.get("hvac", np.zeros(0)), len(awaited), np.nan)
        share = float(np.isfinite(hvac_kw[awaited]).mean()) if awaited.any() else 1.0
        overdue_s = step.interval_start - ceil(start + INTERVAL_S, QUARTER_S)
        return share == 1 or (overdue_s >= 0 and share >= _MOST) or overdue_s >= _GRACE_S


class Waiting(Struct):
    intervals: dict[int, Reports] = field(default_factory=dict)

    def take(self, step: Step) -> None:
        roster = step.roster
        self.intervals.setdefault(step.interval_start - INTERVAL_S, Reports())
        for head in step.of(FeederReading):
            if head.interval_start in self.intervals:
                self.intervals[head.interval_start].head_kw = head.power_kw
        run_times = [each for report in step.of(ThermostatReadings) for each in as_power(report, roster)]
        for readings in (*step.of(DeviceReadings), *run_times):
            if (reports := self.intervals.get(readings.interval_start)) is not None:
                column = grown(reports.power_kw.get(readings.device, np.zeros(0)).copy(), roster.size, np.nan)
                column[roster.rows(readings.home_ids)] = readings.power_kw
                reports.power_kw[readings.device] = column

    def finished(self, step: Step, needs_head: bool) -> Iterator[tuple[int, Reports]]:
        """Remove and give, oldest first, the intervals for which nothing more is expected."""
        for start in sorted(self.intervals):
            reports = self.intervals[start]
            lacks_head = needs_head and reports.head_kw is None
            if lacks_head and step.interval_start - start < LONGEST_WAIT_S:
                continue
            if not reports.are_in(start, step):
                return
            yield start, self.intervals.pop(start)

    def last_head_kw(self) -> float | None:
        heads = [self.intervals[start].head_kw for start in sorted(self.intervals)]
        return next((head_kw for head_kw in reversed(heads) if head_kw is not None), None)


def _run_time_homes(roster: Roster) -> Bools:
    return roster.active & roster.hvac.present & roster.hvac.takes_setpoints
