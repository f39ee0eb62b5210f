"""History as the readers give it: sorted, in UTC, with no repeats and with gaps left as gaps."""

from dataclasses import dataclass

from gridloop.contracts.arrays import Floats, Ints

__all__ = ["MeterSeries", "PriceSeries", "WeatherSeries"]


@dataclass(frozen=True)
class PriceSeries:
    """Each price covers ``step_s`` seconds from its start."""

    interval_start: Ints
    price_usd_mwh: Floats
    step_s: int


@dataclass(frozen=True)
class WeatherSeries:
    """Observations about ``step_s`` apart. Humidity and sunshine are NaN where they were not measured."""

    time: Ints
    temperature_c: Floats
    relative_humidity_pct: Floats
    ghi_w_m2: Floats
    step_s: int


@dataclass(frozen=True)
class MeterSeries:
    """Net energy with a row per interval of an unbroken grid and a column per meter; NaN where missing."""

    meter_ids: tuple[str, ...]
    interval_start: Ints
    kwh: Floats
    step_s: int
