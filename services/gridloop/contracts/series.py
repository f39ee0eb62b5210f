"""History as the readers give it: sorted, in UTC, with no repeats and with gaps left as gaps."""

from collections.abc import Collection, Mapping, Sized
from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.faults import Faults
from gridloop.contracts.timegrid import INTERVAL_S, iso

__all__ = ["MeterSeries", "PriceSeries", "SystemLoadSeries", "WeatherSeries"]

_YEAR_9999 = 253_370_764_800


@dataclass(frozen=True)
class PriceSeries:
    """Each price covers ``step_s`` seconds from its start."""

    interval_start: Ints
    price_usd_mwh: Floats
    step_s: int

    def __post_init__(self) -> None:
        faults = Faults()
        columns = {
            "interval_start": _times("interval_start", self.interval_start, faults),
            "price_usd_mwh": faults.numbers("price_usd_mwh", self.price_usd_mwh, missing=True),
        }
        _settle(self, columns, faults)


@dataclass(frozen=True)
class WeatherSeries:
    """Observations about ``step_s`` apart, each of the moment ``time``.

    Humidity and sunshine are NaN where they were not measured. ``credit`` is to be shown with the data.
    """

    time: Ints
    temperature_c: Floats
    relative_humidity_pct: Floats
    ghi_w_m2: Floats
    step_s: int
    credit: str | None = None

    def __post_init__(self) -> None:
        faults = Faults()
        columns: dict[str, Ints | Floats] = {"time": _times("time", self.time, faults)}
        for name in ("temperature_c", "relative_humidity_pct", "ghi_w_m2"):
            columns[name] = faults.numbers(name, getattr(self, name), missing=True)
        _settle(self, columns, faults)


@dataclass(frozen=True)
class MeterSeries:
    """Net energy with a row per interval of an unbroken grid and a column per meter; NaN where missing."""

    meter_ids: tuple[str, ...]
    interval_start: Ints
    kwh: Floats
    step_s: int

    def __post_init__(self) -> None:
        faults = Faults()
        times = _times("interval_start", self.interval_start, faults)
        kwh = faults.numbers("kwh", self.kwh, missing=True, dimensions=2)
        ids: object = self.meter_ids
        if (
            isinstance(ids, str)
            or not isinstance(ids, Collection)
            or not all(isinstance(i, str) for i in ids)
        ):
            faults.add("meter_ids must be a list of texts")
        elif len(set(ids)) < len(ids):
            faults.add("meter_ids names a meter twice")
        elif len(ids) != kwh.shape[1]:
            faults.add(f"kwh needs a column for each of the {len(ids):,} meter_ids, and has {kwh.shape[1]:,}")
        _settle(self, {"interval_start": times, "kwh": kwh}, faults)


@dataclass(frozen=True)
class SystemLoadSeries:
    """The load of all of ERCOT. Each value is the mean over ``step_s`` seconds from its start."""

    interval_start: Ints
    load_mw: Floats
    step_s: int

    def __post_init__(self) -> None:
        faults = Faults()
        columns = {
            "interval_start": _times("interval_start", self.interval_start, faults),
            "load_mw": faults.numbers("load_mw", self.load_mw, missing=True),
        }
        _settle(self, columns, faults)


def check_dispatch(dispatch: PriceSeries, wanted: Ints) -> None:
    """Refuse what are not 5-minute prices of any of the ``wanted`` intervals, and warn of wide gaps."""
    if dispatch.step_s != INTERVAL_S or (dispatch.interval_start % INTERVAL_S).any():
        cause = f"are {dispatch.step_s / 60:g} minutes apart"
        if dispatch.step_s == INTERVAL_S:
            cause = "do not start on 5-minute marks"
        raise InputError(f"the dispatch prices {cause}; --dispatch-prices takes ERCOT's 5-minute prices")
    share = np.isin(wanted, dispatch.interval_start[~np.isnan(dispatch.price_usd_mwh)]).mean()
    if not share:
        raise InputError(
            f"the dispatch prices cover none of the time from {iso(wanted[0])} to {iso(wanted[-1])}"
        )
    if share < 0.99:
        warn(f"the dispatch prices lack {1 - share:.0%} of the intervals, where settlement prices stand in")


def _times(name: str, values: object, faults: Faults) -> Ints:
    seconds = faults.numbers(name, values)
    seconds = np.where(np.isfinite(seconds), seconds, 0.0)
    faults.where(name, np.abs(seconds) > _YEAR_9999, "is too large for a time in seconds since 1970")
    faults.where(name, seconds % 1 != 0, "is not a whole second")
    faults.where(name, np.diff(seconds, prepend=-np.inf) <= 0, "is not later than the time before it")
    return seconds.clip(-_YEAR_9999, _YEAR_9999).astype(np.int64)


def _settle(
    series: PriceSeries | WeatherSeries | MeterSeries | SystemLoadSeries,
    columns: Mapping[str, Sized],
    faults: Faults,
) -> None:
    """Refuse a faulty series. A sound one keeps its columns as converted, for lists are accepted too."""
    faults.same_length(type(series).__name__, **columns)
    faults.number("step_s", series.step_s, least=1, whole=True)
    faults.refuse()
    for name, value in {**columns, "step_s": int(series.step_s)}.items():
        object.__setattr__(series, name, value)
