"""The driver: history as the messages that the services would have had, each at the time it became known."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from gridloop.contracts import topics
from gridloop.contracts.arrays import Floats
from gridloop.contracts.clock import Mark, Tick
from gridloop.contracts.enrolment import Feeder
from gridloop.contracts.message import Message
from gridloop.contracts.outside import Weather, WeatherForecast, WholesalePrices
from gridloop.contracts.series import PriceSeries
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S, ceil, day_bounds, floor, local_date, zone
from gridloop.contracts.topics import DRIVER
from gridloop.replay.dodging import Dodgers
from gridloop.replay.history import LONGEST_BRIDGE_S, History, Span
from gridloop.runtime.hosts.lockstep import Lockstep
from gridloop.runtime.processor import Service
from gridloop.sunshine import half_a_step_later

if TYPE_CHECKING:
    from gridloop.replay.measured.recording import Recording

PLACE = "replay"
_MARKED = tuple(topic for topic in topics.TOPICS.values() if DRIVER in topic.writers)
_ERCOT_ZONE = "America/Chicago"
_DAY_AHEAD_PUBLISHED = time(13, 30)
_DISPATCH_DELAY_S = 30
_FORECAST_HOURS = 50
_CLOSING_EVERY_S = 6 * HOUR_S
_TICKS_AT_ONCE = 72
_HOME_TICKS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Scene:
    """Messages to publish in this order. They end with the marks that let its last tick be decided."""

    messages: list[Message]
    last_tick: int
    done: float
    """The share of the replay that is over after it."""


@dataclass(frozen=True)
class Script:
    history: History
    stretches: Sequence[Span]
    records: Sequence[Message]
    """Enrolments and controls, which are sent first."""
    point: str
    timezone: str
    hindsight: bool
    dodgers: Dodgers | None = None
    meter_delay_s: int = 0
    recording: "Recording | None" = None
    orders: Sequence[Message] = ()
    """Controls that are each sent when they became known, in that order."""

    def scenes(self, ticks_at_once: int | None = None) -> Iterator[Scene]:
        """By default a scene is as long as keeps its readings to some tens of megabytes."""
        ticks_at_once = ticks_at_once or min(
            max(_HOME_TICKS_AT_ONCE // (len(self.records) or 1), 1), _TICKS_AT_ONCE
        )
        all_ticks = [self._ticks(number) for number in range(len(self.stretches))]
        total = sum(map(len, all_ticks))
        messages, played, closed = list(self.records), 0, -1
        for (start, end), ticks in zip(self.stretches, all_ticks, strict=True):
            news = (message for message in self._news(start, end) if floor(message.known_at) > closed)
            upcoming = next(news, None)
            for first in range(0, len(ticks), ticks_at_once):
                part = ticks[first : first + ticks_at_once]
                while upcoming is not None and floor(upcoming.known_at) <= part[-1]:
                    messages.append(upcoming)
                    upcoming = next(news, None)
                messages += [_tick(moment, start, end) for moment in part]
                last, played = part[-1], played + len(part)
                messages += [
                    Mark(writer=DRIVER, known_at=last, on=t.name, interval_start=last) for t in _MARKED
                ]
                yield Scene(messages, last, played / total)
                messages = []
            closed = ticks[-1]

    def _ticks(self, number: int) -> list[int]:
        """Those of one stretch. More closing ticks bring in late meters, unless the next one soon will."""
        start, end = self.stretches[number]
        ticks = list(range(start - INTERVAL_S, end + INTERVAL_S, INTERVAL_S))
        last_read = end + self.meter_delay_s
        soon = any(later < last_read + 2 * DAY_S for later, _ in self.stretches[number + 1 : number + 2])
        if self.meter_delay_s and not soon:
            # What is written at one tick is known at the next.
            ticks += sorted({*range(last_read - INTERVAL_S, end, -_CLOSING_EVERY_S), last_read})
        return ticks

    def _news(self, start: int, end: int) -> Iterator[Message]:
        real_time = self._real_time(start, end)
        if self.history.dispatch is not None:
            dispatch = self._dispatch(self.history.dispatch, start, end)
            real_time = heapq.merge(real_time, dispatch, key=lambda message: message.known_at)
        if self.dodgers:
            real_time = self.dodgers.following(real_time, not_before=start)
        others = [kind(start, end) for kind in (self._day_ahead, self._weather, self._forecasts)]
        if self.recording:
            names = {record.simulation.recording for record in self.records if isinstance(record, Feeder)}
            others.append(self.recording.messages(start, end, names))
        orders = (order for order in self.orders if start <= order.known_at < end)
        return heapq.merge(real_time, *others, orders, key=lambda message: message.known_at)

    def _real_time(self, start: int, end: int) -> Iterator[Message]:
        prices = self.history.prices
        first, last = np.searchsorted(prices.interval_start, [start - LONGEST_BRIDGE_S - HOUR_S, end])
        pairs = zip(
            prices.interval_start[first:last].tolist(), prices.price_usd_mwh[first:last].tolist(), strict=True
        )
        for interval_start, price in pairs:
            known_at = interval_start + (0 if self.hindsight else prices.step_s)
            yield self._prices("settlement", known_at, interval_start, prices.step_s, (price,))

    def _dispatch(self, prices: PriceSeries, start: int, end: int) -> Iterator[Message]:
        rows = slice(*np.searchsorted(prices.interval_start, [start - INTERVAL_S, end]))
        pairs = zip(prices.interval_start[rows].tolist(), prices.price_usd_mwh[rows].tolist(), strict=True)
        for interval_start, price in pairs:
            known_at = interval_start + _DISPATCH_DELAY_S
            yield self._prices("dispatch", known_at, interval_start, INTERVAL_S, (price,))

    def _day_ahead(self, start: int, end: int) -> Iterator[Message]:
        if (prices := self.history.day_ahead) is None:
            return
        day = local_date(start, _ERCOT_ZONE)
        while (known_at := _published(day)) <= end:
            rows = np.arange(*np.searchsorted(prices.interval_start, day_bounds(day, _ERCOT_ZONE)))
            breaks = np.flatnonzero(np.diff(prices.interval_start[rows]) != prices.step_s) + 1
            for part in np.split(rows, breaks) if len(rows) else ():
                first, values = int(prices.interval_start[part[0]]), prices.price_usd_mwh[part].tolist()
                yield self._prices("day_ahead", known_at, first, prices.step_s, tuple(values))
            day += timedelta(days=1)

    def _prices(
        self,
        market: Literal["dispatch", "settlement", "day_ahead"],
        known_at: int,
        start: int,
        step_s: int,
        prices: tuple[float, ...],
    ) -> Message:
        return WholesalePrices(
            writer=DRIVER,
            known_at=known_at,
            point=self.point,
            market=market,
            interval_start=start,
            step_s=step_s,
            price_usd_mwh=prices,
        )

    @cached_property
    def _coming_sunshine(self) -> Floats:
        """An observation is held until the next, so it carries the mean sunshine up to then."""
        return half_a_step_later(self.history.weather.time, self.history.weather.ghi_w_m2)

    def _weather(self, start: int, end: int) -> Iterator[Message]:
        weather = self.history.weather
        first, last = np.searchsorted(weather.time, [start - INTERVAL_S, end], side="right")
        for row in range(max(first - 1, 0), last):
            moment = int(weather.time[row])
            yield Weather(
                writer=DRIVER,
                known_at=ceil(moment),
                place=PLACE,
                time=moment,
                temperature_c=float(weather.temperature_c[row]),
                relative_humidity_pct=_measured(weather.relative_humidity_pct[row], 110.0),
                ghi_w_m2=_measured(self._coming_sunshine[row], 2000.0),
            )

    def _forecasts(self, start: int, end: int) -> Iterator[Message]:
        """Observed weather stands in for its own forecast: the one thing that a replay knows early."""
        weather, known_at = self.history.weather, start - INTERVAL_S
        sunny = np.isfinite(weather.ghi_w_m2)
        while known_at < end:
            hours = floor(known_at, HOUR_S) + HOUR_S * np.arange(_FORECAST_HOURS)
            rows = slice(*np.searchsorted(weather.time, [hours[0] - DAY_S, hours[-1] + DAY_S]))
            times, sun = weather.time[rows], self._coming_sunshine[rows].clip(0, 2000)
            yield WeatherForecast(
                writer=DRIVER,
                known_at=known_at,
                place=PLACE,
                start=int(hours[0]),
                temperature_c=tuple(np.interp(hours, times, weather.temperature_c[rows]).round(2).tolist()),
                ghi_w_m2=tuple(np.interp(hours, times, sun).round().tolist()) if sunny[rows].all() else None,
            )
            known_at = day_bounds(local_date(known_at, self.timezone), self.timezone)[1]


def play_embedded(
    script: Script,
    services: Sequence[Service],
    listen: Callable[[Message], None],
    done: Callable[[float], None],
) -> None:
    host = Lockstep(services)
    for scene in script.scenes():
        for message in scene.messages + host.play(scene.messages):
            listen(message)
        done(scene.done)


def _tick(moment: int, start: int, end: int) -> Tick:
    phase: Literal["open", "run", "close"] = "open" if moment < start else "run" if moment < end else "close"
    return Tick(writer=DRIVER, known_at=moment, interval_start=moment, phase=phase)


def _published(day: date) -> int:
    return int(datetime.combine(day - timedelta(days=1), _DAY_AHEAD_PUBLISHED, zone(_ERCOT_ZONE)).timestamp())


def _measured(value: float, most: float) -> float | None:
    return None if np.isnan(value) else min(max(float(value), 0.0), most)
