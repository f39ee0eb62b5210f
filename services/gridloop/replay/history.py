"""The prices and weather of a replay, and the stretches of time that both cover."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.errors import InputError
from gridloop.contracts.faults import Faults
from gridloop.contracts.series import MeterSeries, PriceSeries, SystemLoadSeries, WeatherSeries
from gridloop.contracts.timegrid import HOUR_S, INTERVAL_S, ceil, day_bounds, floor, iso

LONGEST_BRIDGE_S = 3 * HOUR_S
_MOST_NAMED = 8

Span = tuple[int, int]


@dataclass(frozen=True)
class History:
    """The prices and weather that a replay plays, and the place that the weather is from."""

    prices: PriceSeries
    weather: WeatherSeries
    day_ahead: PriceSeries | None = None
    synthetic: bool = False
    latitude: float = 30.27
    longitude: float = -97.74
    meters: MeterSeries | None = None
    """The homes to replay, in place of the scenario's."""
    dispatch: PriceSeries | None = None
    """5-minute prices to act on, while ``prices`` settle."""
    system_load: SystemLoadSeries | None = None
    load_forecast: SystemLoadSeries | None = None

    def __post_init__(self) -> None:
        faults = Faults()
        faults.instance("meters", self.meters, MeterSeries, optional=True)
        _check_prices("prices", self.prices, faults)
        if self.day_ahead is not None:
            _check_prices("day_ahead", self.day_ahead, faults)
        if self.dispatch is not None:
            _check_prices("dispatch", self.dispatch, faults)
        faults.instance("system_load", self.system_load, SystemLoadSeries, optional=True)
        faults.instance("load_forecast", self.load_forecast, SystemLoadSeries, optional=True)
        if faults.instance("weather", self.weather, WeatherSeries):
            _check_filled("weather.temperature_c", self.weather.temperature_c, faults)
        faults.number("latitude", self.latitude, -90, 90)
        faults.number("longitude", self.longitude, -180, 180)
        faults.refuse()

    def price_at(self, moments: Ints) -> Floats:
        """Each interval's settlement price. Across a gap, the last one before it."""
        return self.prices.price_usd_mwh[_last_before(self.prices.interval_start, moments)]

    def outdoor_at(self, moments: Ints) -> Floats:
        return self.weather.temperature_c[_last_before(self.weather.time, moments)]


def _check_prices(name: str, prices: PriceSeries, faults: Faults) -> None:
    if not faults.instance(name, prices, PriceSeries):
        return
    _check_filled(f"{name}.price_usd_mwh", prices.price_usd_mwh, faults)
    off_grid = prices.interval_start[prices.interval_start % INTERVAL_S != 0]
    if HOUR_S % prices.step_s or prices.step_s % INTERVAL_S:
        cause = f"prices come every {prices.step_s / 60:g} minutes"
        faults.add(f"{cause}; a replay needs steps of 5, 15, 30 or 60 minutes")
    elif off_grid.size:
        faults.add(f"the price at {iso(int(off_grid[0]))} does not start on a 5-minute mark")


def _check_filled(name: str, values: Floats, faults: Faults) -> None:
    if not len(values):
        faults.add(f"{name} is empty")
    faults.where(name, np.isnan(values), "is not a number: leave its row out to make a gap")


@dataclass(frozen=True)
class Gap:
    of: str
    start: int
    end: int
    bridged: bool


@dataclass(frozen=True)
class Coverage:
    stretches: tuple[Span, ...]
    gaps: tuple[Gap, ...]
    """Those within the period that was asked for."""

    @property
    def interval_start(self) -> Ints:
        return np.concatenate([np.arange(start, end, INTERVAL_S) for start, end in self.stretches])

    def remarks(self) -> list[str]:
        remarks = []
        for of in ("prices", "weather", "meters"):
            for bridged, verdict in (
                (True, "bridged with the last value"),
                (False, "skipped for all programs"),
            ):
                if gaps := [gap for gap in self.gaps if (gap.of, gap.bridged) == (of, bridged)]:
                    named = ", ".join(f"{iso(gap.start)} to {iso(gap.end)}" for gap in gaps[:_MOST_NAMED])
                    more = f" and {len(gaps) - _MOST_NAMED} more" if len(gaps) > _MOST_NAMED else ""
                    count = "1 gap" if len(gaps) == 1 else f"{len(gaps)} gaps"
                    remarks.append(f"{count} in {of} {verdict}: {named}{more}")
        return remarks


def coverage(
    history: History,
    first_day: date | None,
    last_day: date | None,
    timezone: str,
    meters: tuple[Ints, int] | None = None,
) -> Coverage:
    """Refuses a period in which the series do not overlap. ``meters``: readings' starts and length."""
    series = {
        "prices": (history.prices.interval_start, history.prices.step_s),
        "weather": (history.weather.time, min(history.weather.step_s, LONGEST_BRIDGE_S)),
    } | ({"meters": meters} if meters else {})
    ends = {of: (int(times[0]), int(times[-1]) + step_s) for of, (times, step_s) in series.items()}
    covers = " and ".join(f"the {of} {iso(first)} to {iso(last)}" for of, (first, last) in ends.items())
    start, end = max(first for first, _ in ends.values()), min(last for _, last in ends.values())
    if start >= end:
        raise InputError(f"the files do not overlap: {covers}")
    asked_start = day_bounds(first_day, timezone)[0] if first_day else start
    asked_end = day_bounds(last_day, timezone)[1] if last_day else end
    gaps = [gap for of, (times, step_s) in series.items() for gap in _gaps(of, times, step_s)]
    gaps = [gap for gap in gaps if gap.end > max(start, asked_start) and gap.start < min(end, asked_end)]
    gaps = [gap for gap in gaps if not (gap.of == "meters" and gap.bridged)]  # They count as no load.
    stretches = _between(max(start, asked_start), min(end, asked_end), gaps, history.prices.step_s)
    if not stretches:
        raise InputError(f"the days asked for have no {' and '.join(series)} together; there are {covers}")
    for of, (first, last) in ends.items():
        outside = ((asked_start, min(first, asked_end)), (max(last, asked_start), asked_end))
        gaps += [Gap(of, since, until, False) for since, until in outside if since < until]
    return Coverage(tuple(stretches), tuple(sorted(gaps, key=lambda gap: gap.start)))


def _gaps(of: str, times: Ints, step_s: int) -> list[Gap]:
    """Observations need not be evenly spaced, so a gap is a whole missing step."""
    before = np.flatnonzero(np.diff(times) >= 2 * step_s).tolist()
    spans = [(int(times[row]) + step_s, int(times[row + 1])) for row in before]
    return [Gap(of, start, end, end - start <= LONGEST_BRIDGE_S) for start, end in spans]


def _between(start: int, end: int, gaps: list[Gap], price_step_s: int) -> list[Span]:
    spans = []
    for gap in sorted((gap for gap in gaps if not gap.bridged), key=lambda gap: gap.start):
        spans.append((start, gap.start))
        start = max(start, gap.end)
    whole = [(ceil(first, price_step_s), floor(last, price_step_s)) for first, last in [*spans, (start, end)]]
    return [(first, last) for first, last in whole if first < last]


def _last_before(times: Ints, moments: Ints) -> Ints:
    return np.maximum(np.searchsorted(times, moments, side="right") - 1, 0)
