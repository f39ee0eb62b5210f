"""How much recovery a feeder can take without a new peak, from the readings at its head or the estimates."""

import math

from msgspec import Struct, field

from gridloop.contracts.added import Added
from gridloop.contracts.load_estimate import LoadEstimate
from gridloop.contracts.readings import FeederReading
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S, QUARTER_S

_PEAK_DAYS = 14
_RECOVERING_S = 2 * HOUR_S
_HOUR_READINGS = HOUR_S // INTERVAL_S
_LATEST_READINGS = 6  # about one cycle of a unit
_NOT_YET_SHOWN = 0.25


class Headroom(Struct):
    last_held: int = 0
    read_at: int = 0
    recent_kw: list[float] = field(default_factory=list)
    peaks_kw: list[tuple[int, float]] = field(default_factory=list)
    """The highest hourly mean of each recent UTC day, outside events and their recovery."""
    guessing: Added[bool] = False
    """The loads above lack the part that no device reports, for a cautious guess must not pass for a peak."""
    unsure_kw: Added[float] = 0.0
    """How far the load may lie above the recent ones."""
    report_s: Added[int] = INTERVAL_S

    def take_reading(self, reading: FeederReading) -> None:
        if reading.interval_start > self.read_at:
            self.guessing, self.unsure_kw, self.report_s = False, 0.0, INTERVAL_S
            self.take(reading.interval_start, reading.power_kw)

    def take_estimate(self, estimate: LoadEstimate) -> None:
        if estimate.interval_start <= self.read_at:
            return
        if self.guessing and estimate.learned:
            self.recent_kw = [power_kw + estimate.unreported_kw for power_kw in self.recent_kw]
            self.peaks_kw = [(day, power_kw + estimate.unreported_kw) for day, power_kw in self.peaks_kw]
        guessed_kw = 0.0 if estimate.learned else estimate.unreported_kw
        self.guessing, self.report_s = not estimate.learned, estimate.report_s
        self.unsure_kw = guessed_kw + estimate.margin_without_swings_kw
        self.take(estimate.interval_start, estimate.power_kw - guessed_kw)

    def take(self, interval_start: int, power_kw: float) -> None:
        if interval_start <= self.read_at:
            return
        self.read_at, self.recent_kw = interval_start, [*self.recent_kw[1 - _HOUR_READINGS :], power_kw]
        if interval_start > self.last_held + _RECOVERING_S:
            mean_kw = math.fsum(self.recent_kw) / len(self.recent_kw)
            day, peaks = interval_start // DAY_S, dict(self.peaks_kw)
            peaks[day] = max(peaks.get(day, mean_kw), mean_kw)
            self.peaks_kw = list(peaks.items())[-_PEAK_DAYS:]

    def room_kw(self, now: int, limit_kw: float | None) -> float | None:
        """What may start in this interval, under the recent peak and the limit. None if that is unknown.

        A setback puts units in step, so the load swings. One low reading is therefore no room, one high
        reading is no peak to fill up to, and only half of the gap is filled at a time.
        """
        if (ceiling_kw := self._ceiling_kw(now, limit_kw)) is None:
            return None
        return (ceiling_kw - max(self.recent_kw[-_LATEST_READINGS:])) / 2

    def room_for_setpoints_kw(self, now: int, limit_kw: float | None, released_kw: float) -> float | None:
        """The same for thermostats that take setpoints. ``released_kw`` was let go in the last quarter-hour.

        Each gives its setpoint back after a delay of its own, which keeps them out of step, and shows that
        only in its next report. So homes go once in a quarter-hour, by the mean load of the last one. More
        caution would leave too many for the end of the time allowed, when they go whatever the load.
        """
        if (ceiling_kw := self._ceiling_kw(now, limit_kw)) is None:
            return None
        if now % QUARTER_S:
            return 0.0
        quarter_kw = self.recent_kw[-(QUARTER_S // self.report_s) :]
        return ceiling_kw - math.fsum(quarter_kw) / len(quarter_kw) - _NOT_YET_SHOWN * released_kw

    def _ceiling_kw(self, now: int, limit_kw: float | None) -> float | None:
        if not self.peaks_kw or now - self.read_at > 2 * INTERVAL_S:
            return None
        peak_kw = max(power_kw for _, power_kw in self.peaks_kw)
        return peak_kw if limit_kw is None else min(peak_kw, limit_kw - self.unsure_kw)
