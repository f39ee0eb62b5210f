"""One local day of one feeder, as tables with a row for each interval and a column for each home."""

from datetime import date
from functools import cached_property
from operator import attrgetter
from typing import TypeVar

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.message import Header, Message
from gridloop.contracts.outside import WholesalePrices
from gridloop.contracts.readings import FeederReading
from gridloop.contracts.timegrid import INTERVAL_H, INTERVAL_S, day_bounds
from gridloop.runtime.homes.ratings import most_believed_kw
from gridloop.runtime.homes.roster import Roster
from gridloop.settlement.journal import DEVICE_KW, EXEMPT, LEFT_ALONE, METER_KWH, RULES, Column, Page

M = TypeVar("M", bound=Message)
_KNOWN_AT = attrgetter("known_at")


class Day:
    """Of two values for one home and time, the one that became known last holds."""

    def __init__(
        self,
        day: date,
        roster: Roster,
        page: Page,
        price_before_usd_mwh: float | None,
        *,
        rules: int = RULES,
        header: Header | None = None,
    ) -> None:
        self.date, self.roster, self.feeder = day, roster, roster.feeder
        self.rules = rules
        """Those of the release that opened the day."""
        self.header = header or Header(writer="settlement", known_at=0, feeder_id=roster.feeder.feeder_id)
        """Of whatever is written about the day now."""
        self.start, self.end = day_bounds(day, roster.feeder.timezone)
        self.intervals = (self.end - self.start) // INTERVAL_S
        self._price_before = price_before_usd_mwh
        self._messages = sorted(page.messages, key=_KNOWN_AT)
        self._series: dict[str, list[Column]] = {}
        for column in sorted(page.columns, key=_KNOWN_AT):
            self._series.setdefault(column.series, []).append(column)

    def of(self, kind: type[M]) -> list[M]:
        """The day's decisions, prices and head readings of one kind, oldest first."""
        return [message for message in self._messages if isinstance(message, kind)]

    def row(self, interval_start: int) -> int:
        return (interval_start - self.start) // INTERVAL_S

    def in_time(self, interval_start: int, decided_at: int) -> bool:
        """Whether homes could still act on a decision. One that came later is not billed."""
        return decided_at - interval_start <= self.feeder.act_within_s

    def span(self, start: int, end: int) -> slice:
        """The rows that lie between two moments."""
        first, last = (min(max((m - self.start) // INTERVAL_S, 0), self.intervals) for m in (start, end))
        return slice(first, last)

    @cached_property
    def device_kwh(self) -> dict[str, Floats]:
        """By kind of device. 0 where it did not report, and never much beyond its enrolled rating."""
        tables = {}
        for name in sorted(name for name in self._series if name.startswith(DEVICE_KW)):
            kind = name.removeprefix(DEVICE_KW)
            most_kw = most_believed_kw(self.roster, kind)
            tables[kind] = self._table(name, 0.0).clip(-most_kw, most_kw) * INTERVAL_H
        return tables

    @cached_property
    def flexible_kwh(self) -> Floats:
        """All devices together, where the meter has been read."""
        total: Floats = sum(self.device_kwh.values(), np.zeros((self.intervals, self.roster.size)))
        return np.where(self.metered, total, 0.0)

    @cached_property
    def exempt(self) -> Bools:
        """Where a home was not being told to act: protected, opted out, released or in shadow mode."""
        return self._table(EXEMPT, 0.0) > 0

    @cached_property
    def left_alone(self) -> Bools:
        """Where a home was exempt through no choice of its own."""
        return np.asarray(self._table(EXEMPT, 0.0) == LEFT_ALONE)

    @cached_property
    def metered(self) -> Bools:
        return ~np.isnan(self._meter_kwh)

    @cached_property
    def energy_kwh(self) -> Floats:
        """Net use by the meter, 0 where it has not been read. A long reading is split by when devices ran."""
        return np.where(self.metered, self._meter_kwh, 0.0)

    @cached_property
    def meter_only_kwh(self) -> Floats:
        """As ``energy_kwh``, but with a long reading split evenly, so that no device's word has a part."""
        if not self._long_readings:
            return self.energy_kwh
        table = np.zeros((self.intervals, self.roster.size))
        for column in self._series[METER_KWH]:
            table[self._span_of(column), column.rows] = column.values / (column.duration_s // INTERVAL_S)
        return table

    @cached_property
    def believed_flexible_kwh(self) -> Floats:
        """As ``flexible_kwh``, cut down to what each meter reading allows.

        Devices cannot have drawn more than the meter shows and others gave. Nor can they have given so much
        that the rest of the home would have been over its contract.
        """
        drawn_kwh, given_kwh = self.flexible_kwh.clip(min=0), (-self.flexible_kwh).clip(min=0)
        meter, drawn, given = map(self._mean_of_each_reading, (self.meter_only_kwh, drawn_kwh, given_kwh))
        contract_kwh = np.array([home.contract_kw for home in self.roster.homes]) * INTERVAL_H
        drawn_kwh *= _share_within(drawn, meter + given)
        given_kwh *= _share_within(given, contract_kwh + drawn - meter)
        believed_kwh: Floats = drawn_kwh - given_kwh
        return believed_kwh

    @cached_property
    def head_kwh(self) -> Floats:
        """At the feeder's head. Where that was not read, the homes' meters stand in."""
        head_kwh: Floats = self.energy_kwh.sum(axis=1)
        for reading in self.of(FeederReading):
            head_kwh[self.row(reading.interval_start)] = reading.power_kw * INTERVAL_H
        return head_kwh

    @cached_property
    def wholesale_usd_mwh(self) -> Floats:
        """As ``known_wholesale_usd_mwh``, but 0 where none is known."""
        return np.asarray(np.nan_to_num(self.known_wholesale_usd_mwh))

    @cached_property
    def known_wholesale_usd_mwh(self) -> Floats:
        """The settlement price, else the dispatch price, else the last one before, else NaN."""
        prices = np.full(self.intervals + 1, np.nan)
        prices[0] = np.nan if self._price_before is None else self._price_before
        for message in sorted(self.of(WholesalePrices), key=lambda message: message.market == "settlement"):
            for number, price in enumerate(message.price_usd_mwh):
                start = message.interval_start + number * message.step_s
                prices[1:][self.span(start, start + message.step_s)] = price
        last_known = np.maximum.accumulate(np.arange(len(prices)) * ~np.isnan(prices))
        filled: Floats = prices[last_known][1:]
        return filled

    @cached_property
    def _meter_kwh(self) -> Floats:
        table = np.full((self.intervals, self.roster.size), np.nan)
        for column in self._series.get(METER_KWH, ()):
            if column.duration_s == INTERVAL_S:
                table[self.row(column.start), column.rows] = column.values
            else:
                self._spread(column, table)
        return table

    @cached_property
    def _long_readings(self) -> bool:
        return any(column.duration_s > INTERVAL_S for column in self._series.get(METER_KWH, ()))

    def _span_of(self, column: Column) -> slice:
        return self.span(column.start, column.start + column.duration_s)

    def _mean_of_each_reading(self, table: Floats) -> Floats:
        """Each cell becomes the mean over the meter reading that covers it."""
        if not self._long_readings:
            return table
        means = table.copy()
        for column in self._series[METER_KWH]:
            span = self._span_of(column)
            if span.stop > span.start:
                means[span, column.rows] = table[span, column.rows].mean(axis=0)
        return means

    def _spread(self, column: Column, table: Floats) -> None:
        """Devices' energy goes to the intervals in which they ran, and the rest is spread evenly."""
        parts = column.duration_s // INTERVAL_S
        span = self._span_of(column)
        tables = (device[span, column.rows] for device in self.device_kwh.values())
        ran_kwh = sum(tables, np.zeros((span.stop - span.start, len(column.values))))
        table[span, column.rows] = ran_kwh + (column.values - ran_kwh.sum(axis=0)) / parts

    def _table(self, series: str, fill: float) -> Floats:
        table = np.full((self.intervals, self.roster.size), fill)
        for column in self._series.get(series, ()):
            table[self.row(column.start), column.rows] = column.values
        return table


def _share_within(claimed: Floats, most: Floats) -> Floats:
    """The share of each claim that lies within a bound, which counts as zero where it is less."""
    most = most.clip(min=0)
    share: Floats = np.divide(most, claimed, out=np.ones_like(claimed), where=claimed > most)
    return share
