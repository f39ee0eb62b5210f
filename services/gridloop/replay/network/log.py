"""What truly happened on a replay's network, beside what its service estimated and published."""

from collections import Counter
from typing import Any

import numpy as np
import polars as pl

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.limits import FIXED_RATING, FeederLimits
from gridloop.contracts.load_estimate import SimulatedLoad
from gridloop.contracts.message import Message
from gridloop.contracts.network import NetworkSettings
from gridloop.contracts.network_state import NetworkState
from gridloop.contracts.readings import MeterReadings
from gridloop.contracts.timegrid import INTERVAL_H
from gridloop.feeds.tables.export import utc_column
from gridloop.grid.circuit import Circuit
from gridloop.grid.flow import Flow, PowerFlow
from gridloop.grid.homes import Attachment
from gridloop.runtime.homes.roster import Roster

_VALUES_AT_ONCE = 50_000


class NetworkLog:
    """A column for each interval. The truth is a power flow of the homes' load, NaN if it collapses."""

    def __init__(self, settings: NetworkSettings, roster: Roster, interval_start: Ints) -> None:
        self.bounds, self.circuit = settings.bounds, Circuit(settings.model)
        self._roster, self._interval_start = roster, interval_start
        feeder = roster.feeder
        self._has_simulated_load = not feeder.head_meter or feeder.simulation.meter_delay_s > 0
        self._power_flow = PowerFlow(self.circuit)
        self._homes = Attachment(
            self.circuit, [home.connection for home in roster.homes], settings.power_factor
        )
        self._column_of = {start: column for column, start in enumerate(interval_start.tolist())}
        self._at_once = max(_VALUES_AT_ONCE // max(roster.size, len(self.circuit.nodes)), 1)
        self._power_kw: dict[int, Floats] = {}
        self._unmatched: dict[int, Floats] = {}
        """Voltages, true or estimated, whose counterpart is still to come."""

        def series() -> Floats:
            return np.full(len(interval_start), np.nan)

        self.lowest_voltage_pu, self.highest_voltage_pu, self.highest_loading = series(), series(), series()
        self.losses_kw, self.estimated_voltage_pu, self.estimate_error_pu = series(), series(), series()
        self.limit_kw, self.day_ahead_limit_kw = series(), series()
        self.binding: list[str | None] = [None] * len(interval_start)
        self.set_aside: Counter[str] = Counter()
        self.worst: Flow | None = None
        """The interval with the lowest voltage."""

    def take(self, message: Message) -> None:
        if isinstance(message, FeederLimits):
            self._take_limits(message)
        elif isinstance(message, MeterReadings) and self._has_simulated_load:
            return
        elif isinstance(message, MeterReadings | SimulatedLoad | NetworkState):
            if (column := self._column_of.get(message.interval_start)) is None:
                return
            if isinstance(message, NetworkState):
                self._take_estimate(column, message)
                return
            if column not in self._power_kw:
                if len(self._power_kw) >= self._at_once:
                    self.flush()
                self._power_kw[column] = np.zeros(self._roster.size)
            self._power_kw[column][self._roster.rows(message.home_ids)] = message.energy_kwh / INTERVAL_H

    def flush(self) -> None:
        if not self._power_kw:
            return
        columns = list(self._power_kw)
        flow = self._power_flow.solve(self._homes.load_kva(np.array(list(self._power_kw.values()))))
        self._power_kw = {}
        voltage = flow.voltage_pu[:, self.circuit.beyond_head]
        lowest = voltage.min(axis=(1, 2))
        so_far = np.fmin.reduce(self.lowest_voltage_pu, initial=np.inf)
        if np.fmin.reduce(lowest, initial=np.inf) < so_far:
            self.worst = self._power_flow.solve(flow.load_kva[np.nanargmin(lowest)])
        self.lowest_voltage_pu[columns], self.highest_voltage_pu[columns] = lowest, voltage.max(axis=(1, 2))
        self.highest_loading[columns], self.losses_kw[columns] = flow.loading.max(axis=1), flow.losses_kw
        if self._roster.feeder.network:
            for column, true_pu in zip(columns, flow.voltage_pu.min(axis=2), strict=True):
                self._compare(column, true_pu)

    @property
    def voltage_violated(self) -> Any:
        bounds = self.bounds
        within = self.lowest_voltage_pu >= bounds.min_voltage_pu
        return ~(within & (self.highest_voltage_pu <= bounds.max_voltage_pu))

    @property
    def overloaded(self) -> Any:
        return self.highest_loading > self.bounds.max_loading

    def table(self) -> pl.DataFrame:
        numbers = ["lowest_voltage_pu", "highest_voltage_pu", "highest_loading", "losses_kw"]
        numbers += ["estimated_voltage_pu", "estimate_error_pu", "limit_kw", "day_ahead_limit_kw"]
        return pl.DataFrame(
            {
                "feeder_id": self._roster.feeder.feeder_id,
                "interval_start_utc": utc_column("", self._interval_start),
                **{name: pl.Series(getattr(self, name)).fill_nan(None) for name in numbers},
                "binding": pl.Series(self.binding, dtype=pl.String),
                "violation": self.voltage_violated | self.overloaded,
            }
        )

    def _take_limits(self, limits: FeederLimits) -> None:
        first, last = np.searchsorted(self._interval_start, [limits.interval_start, limits.end])
        slots = (self._interval_start[first:last] - limits.interval_start) // limits.step_s
        series = self.limit_kw if limits.horizon == "now" else self.day_ahead_limit_kw
        series[first:last] = np.array(limits.limit_kw)[slots]
        if limits.horizon == "now":
            self.binding[first:last] = [limits.binding[slot] for slot in slots]

    def _take_estimate(self, column: int, state: NetworkState) -> None:
        self.set_aside.update(state.set_aside)
        if state.extremes:
            self.estimated_voltage_pu[column] = state.extremes.lowest_voltage_pu
        self._compare(column, np.array(state.voltage_pu or [np.nan]))

    def _compare(self, column: int, voltage_pu: Floats) -> None:
        if (other := self._unmatched.pop(column, None)) is None:
            self._unmatched[column] = voltage_pu
        else:
            self.estimate_error_pu[column] = np.abs(voltage_pu - other).max()


def network_figures(logs: list[NetworkLog]) -> dict[str, Any]:
    """A run's part of the summary, over all its feeders. Counts are of feeder-intervals."""

    def joined(name: str) -> Any:
        return np.concatenate([getattr(log, name) for log in logs])

    def of(reduce: Any, name: str) -> float | None:
        values = joined(name)
        return round(float(reduce(known)), 6) if len(known := values[np.isfinite(values)]) else None

    return {
        "violation_intervals": int((joined("voltage_violated") | joined("overloaded")).sum()),
        "voltage_intervals": int(joined("voltage_violated").sum()),
        "overload_intervals": int(joined("overloaded").sum()),
        "collapsed_intervals": int(np.isnan(joined("lowest_voltage_pu")).sum()),
        "lowest_voltage_pu": of(np.min, "lowest_voltage_pu"),
        "highest_loading": of(np.max, "highest_loading"),
        "losses_kwh": float(np.nansum(joined("losses_kw")) * INTERVAL_H),
        "lowest_limit_kw": of(np.min, "limit_kw"),
        "mean_limit_kw": of(np.mean, "limit_kw"),
        "highest_limit_kw": of(np.max, "limit_kw"),
        "mean_estimate_error_pu": of(np.mean, "estimate_error_pu"),
        "largest_estimate_error_pu": of(np.max, "estimate_error_pu"),
        "readings_set_aside": sum(log.set_aside.total() for log in logs),
        "fixed_rating_intervals": sum(log.binding.count(FIXED_RATING) for log in logs),
    }
