"""Day-ahead forecasts run through history, each day from the days before it, and scored."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.timegrid import DAY_S, HOUR_S
from gridloop.feeds.tables.export import utc_column
from gridloop.forecast.feeder import learn_feeder, new_feeder, predict_feeder
from gridloop.forecast.homes import learn_homes, new_homes, predict_homes
from gridloop.forecast.studies.days import Day, Days

# Nine in ten normal errors are within this many standard deviations.
_BAND = 1.645


@dataclass(frozen=True)
class Score:
    """RMSE is the mean over series of each one's own. Shares are fractions, and None where undefined."""

    rmse_kw: float
    yesterday_rmse_kw: float
    improvement: float | None
    mape: float | None
    yesterday_mape: float | None
    within_90_band: float


@dataclass(frozen=True)
class Track:
    """Forecasts beside what happened, with a row per slot and a column per series."""

    measured_kw: Floats
    expected_kw: Floats
    deviation_kw: Floats
    yesterday_kw: Floats

    @property
    def scored(self) -> Bools:
        return np.isfinite(self.measured_kw + self.expected_kw + self.yesterday_kw)

    def rmse_kw(self, forecast_kw: Floats) -> Floats:
        """For each series that has a slot to score."""
        scored = self.scored
        squares = np.where(scored, forecast_kw - self.measured_kw, 0) ** 2
        some = scored.any(axis=0)
        return np.asarray(np.sqrt(squares.sum(axis=0)[some] / scored.sum(axis=0)[some]))

    def score(self) -> Score | None:
        scored = self.scored
        if not scored.any():
            return None
        measured_kw = self.measured_kw[scored]
        own, naive = (float(self.rmse_kw(kw).mean()) for kw in (self.expected_kw, self.yesterday_kw))
        error_kw, naive_kw = (
            np.abs(kw[scored] - measured_kw) for kw in (self.expected_kw, self.yesterday_kw)
        )
        # A percentage of a load that reaches zero, or turns to export, means nothing.
        positive = bool((measured_kw > 0).all())
        return Score(
            rmse_kw=own,
            yesterday_rmse_kw=naive,
            improvement=1 - own / naive if naive else None,
            mape=float((error_kw / measured_kw).mean()) if positive else None,
            yesterday_mape=float((naive_kw / measured_kw).mean()) if positive else None,
            within_90_band=float((error_kw <= _BAND * self.deviation_kw[scored]).mean()),
        )


@dataclass(frozen=True)
class Backtest:
    days: Days
    first: date
    last: date
    slot_start: Ints
    homes: Track | None
    feeder: Track
    next_day: pl.DataFrame
    """The day after ``last``, as a meters file."""

    def summary(self) -> dict[str, object]:
        return {
            "from": self.first,
            "to": self.last,
            "meters": len(self.days.meters.meter_ids),
            "slot_minutes": self.days.step_s // 60,
            "homes": self.homes.score() if self.homes else None,
            "feeder": self.feeder.score(),
        }


def backtest(
    days: Days, first: date | None, last: date | None, progress: Callable[[float], None] = lambda _: None
) -> Backtest:
    """A single series larger than any home is taken as a feeder's load, and gets no home's model."""
    first, last = days.span(first, last)
    ids = days.meters.meter_ids
    are_homes = len(ids) > 1 or np.nanmean(days.meters.kwh) * HOUR_S / days.meters.step_s < 100
    homes, feeder = new_homes(len(ids), days.step_s), new_feeder(days.step_s)
    # The feeder is the last column.
    yesterday_kw = np.full((DAY_S // days.step_s, len(ids) + 1), np.nan)
    rows: list[tuple[Floats, ...]] = []
    starts, without_weather = [], 0

    def predict(day: Day) -> tuple[Floats, Floats]:
        whole = predict_feeder(feeder, day.slots, day.temperature_c)
        each = predict_homes(homes, day.slots, day.temperature_c) if are_homes else whole
        return np.column_stack([each[0], whole[0]]), np.column_stack([each[1], whole[1]])

    dates = days.between(days.first, last)
    for number, day in enumerate(map(days.on, dates)):
        measured_kw = np.column_stack([day.power_kw, _total_kw(day.power_kw)])
        if day.date >= first:
            rows.append((measured_kw, *predict(day), yesterday_kw[day.slots.clock]))
            starts.append(day.slots.start)
            without_weather += bool(np.isnan(day.temperature_c).any())
        if are_homes:
            homes = learn_homes(homes, day.slots, day.power_kw, day.temperature_c)
        feeder = learn_feeder(feeder, day.slots, measured_kw[:, -1], day.temperature_c)
        yesterday_kw = np.full_like(yesterday_kw, np.nan)
        yesterday_kw[day.slots.clock] = measured_kw
        progress((number + 1) / len(dates))

    if days.weather is not None and without_weather:
        warn(
            f"the weather lacks hours on {without_weather} of {len(rows)} days, which are forecast without it"
        )
    tables = [np.concatenate(column) for column in zip(*rows, strict=True)]
    each, whole = (Track(*(table[:, part] for table in tables)) for part in (slice(-1), slice(-1, None)))
    if not each.scored.any():
        raise InputError(f"no slot from {first} to {last} has a reading, and one a day before it")
    tomorrow = days.on(last + timedelta(1))
    next_day = _as_meters(ids, tomorrow, *(table[:, :-1] for table in predict(tomorrow)))
    return Backtest(days, first, last, np.concatenate(starts), each if are_homes else None, whole, next_day)


def _total_kw(power_kw: Floats) -> Floats:
    """The sum of all meters. Missing ones count as the mean of the rest, unless they are most of them."""
    known = np.isfinite(power_kw).mean(axis=1)
    return np.where(known >= 0.5, np.nansum(power_kw, axis=1) / np.maximum(known, 0.5), np.nan)


def _as_meters(ids: tuple[str, ...], day: Day, expected_kw: Floats, deviation_kw: Floats) -> pl.DataFrame:
    slot_h = day.slots.step_s / HOUR_S
    return pl.DataFrame(
        [
            pl.Series("meter_id", ids).gather(np.repeat(np.arange(len(ids)), len(day.slots))),
            utc_column("interval_start_utc", np.tile(day.slots.start, len(ids))),
            pl.Series("kwh", (expected_kw.T.ravel() * slot_h).round(4)),
            pl.Series("deviation_kwh", (deviation_kw.T.ravel() * slot_h).round(4)),
        ]
    )
