"""How far thermostats' load may lie from their last reports, where those cover a quarter of an hour."""

import math

from msgspec import Struct

from gridloop.contracts.arrays import total
from gridloop.contracts.readings import ThermostatReadings
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S
from gridloop.runtime.processor import Step

_CYCLING_GAIN = INTERVAL_S / HOUR_S
_CHANGE_GAIN = INTERVAL_S / (3 * HOUR_S)


class Swings(Struct):
    """Both variances are running means."""

    cycling_kw2: float = 0.0
    """Within a report, which does not say in which of its minutes a unit ran."""
    change_kw2: float = 0.0
    """From one report to the next, as when a program moves many setpoints at once."""
    reported_kw: float | None = None

    def take(self, step: Step, reported_kw: float, report_s: int) -> None:
        """Call it once in each interval, with the power that the latest reports of run time stand for."""
        hvac, cycling_kw2 = step.roster.hvac, 0.0
        for report in step.of(ThermostatReadings):
            if report.duration_s > INTERVAL_S and report.end > step.interval_start - report.duration_s:
                rows = step.roster.rows(report.home_ids)
                for rated_kw, run_s in (
                    (hvac.heating_kw, report.heating_s),
                    (hvac.cooling_kw, report.cooling_s),
                ):
                    duty = run_s / report.duration_s
                    cycling_kw2 += total(rated_kw[rows] ** 2 * duty * (1 - duty))
        change_kw = 0.0 if self.reported_kw is None else reported_kw - self.reported_kw
        # Only one interval in each report's time brings news, so it counts for them all.
        intervals = report_s // INTERVAL_S
        self.cycling_kw2 += _CYCLING_GAIN * (intervals * cycling_kw2 - self.cycling_kw2)
        self.change_kw2 += _CHANGE_GAIN * ((intervals - 1) * change_kw**2 - self.change_kw2)
        self.reported_kw = reported_kw

    @property
    def deviation_kw(self) -> float:
        return math.sqrt(self.cycling_kw2 + self.change_kw2)
