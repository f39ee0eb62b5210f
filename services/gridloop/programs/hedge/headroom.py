"""How much recovery a feeder can take without a new peak, from the readings at its head."""

import math

from msgspec import Struct, field

from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S

_PEAK_DAYS = 14
_RECOVERING_S = 2 * HOUR_S
_HOUR_READINGS = HOUR_S // INTERVAL_S
_LATEST_READINGS = 6  # about one cycle of a unit


class Headroom(Struct):
    last_held: int = 0
    read_at: int = 0
    recent_kw: list[float] = field(default_factory=list)
    peaks_kw: list[tuple[int, float]] = field(default_factory=list)
    """The highest hourly mean of each recent UTC day, outside events and their recovery."""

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
        if not self.peaks_kw or now - self.read_at > 2 * INTERVAL_S:
            return None
        peak_kw = max(power_kw for _, power_kw in self.peaks_kw)
        ceiling_kw = peak_kw if limit_kw is None else min(peak_kw, limit_kw)
        return (ceiling_kw - max(self.recent_kw[-_LATEST_READINGS:])) / 2
