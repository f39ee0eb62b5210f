"""The rebound guard: a ceiling at the highest load that the homes would have drawn with no market."""

import math

from msgspec import Struct, field

from gridloop.contracts.added import Added
from gridloop.contracts.market import Bids
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S

_PERIOD_S = 28 * DAY_S
_PERIODS = 14
"""A peak counts for a little over a year."""
_GAIN = INTERVAL_S / (3 * HOUR_S)


class Guard(Struct):
    peaks_kw: dict[int, float] = field(default_factory=dict)
    """The highest usual load in each period of four weeks, by the period's number."""
    others_kw: float | None = None
    """For bids that do not say what is usual: the recent mean of those that would run at the flat rate."""
    awarded_kw: Added[float | None] = None
    """In the last interval, where the rise of load is limited."""
    unresponsive_kw: Added[float | None] = None
    """Its mean over about an hour, while a control group is part of it."""

    def smoothed_kw(self, unresponsive_kw: float) -> float:
        """A control group's thermostats cycle at will, and their chance peaks must not lift the ceiling."""
        before_kw = unresponsive_kw if self.unresponsive_kw is None else self.unresponsive_kw
        self.unresponsive_kw = before_kw + INTERVAL_S / HOUR_S * (unresponsive_kw - before_kw)
        return self.unresponsive_kw

    def most_after_rise_kw(self, rise_kw: float, book: list[Bids]) -> float:
        """The most to award now, so that homes that waited together do not all start together."""
        if self.awarded_kw is None:
            return math.inf
        largest_kw = max((float(bids.power_kw.max()) for bids in book), default=0.0)
        return self.awarded_kw + max(rise_kw, largest_kw)

    def ceiling_kw(self, start: int, unresponsive_kw: float, book: list[Bids], flat_usd_mwh: float) -> float:
        """Count this interval's usual load toward the peaks, and return the highest of the last year."""
        usual_kw = wanted_kw = cycling_kw = largest_kw = 0.0
        for bids in book:
            if bids.usual_kw is None:
                wanted_kw += float(bids.power_kw[bids.price_usd_mwh >= flat_usd_mwh].sum())
            else:
                usual_kw += bids.usual_kw
            if not bids.divisible and bids.offer_kw is None:
                cycling_kw += bids.usual_kw or 0.0
                largest_kw = max(largest_kw, float(bids.power_kw.max()))
        before_kw = wanted_kw if self.others_kw is None else self.others_kw
        self.others_kw = before_kw + _GAIN * (wanted_kw - before_kw)
        # Appliances that cycle on their own overlap by chance, so they peak above their mean. This is about
        # one standard deviation of that, and never less than room for one more.
        overlap_kw = max(math.sqrt(largest_kw * max(cycling_kw + self.others_kw, 0.0)) / 2, largest_kw)
        peak_kw = unresponsive_kw + usual_kw + self.others_kw + overlap_kw
        period = start // _PERIOD_S
        if period not in self.peaks_kw:
            self.peaks_kw = {past: kw for past, kw in self.peaks_kw.items() if past > period - _PERIODS}
        self.peaks_kw[period] = max(self.peaks_kw.get(period, 0.0), peak_kw)
        return max(self.peaks_kw.values())
