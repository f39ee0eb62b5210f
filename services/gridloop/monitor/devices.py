"""One feeder's device health: who reports, who is silent, and who does not follow signals."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from gridloop.contracts.enrolment import Home
from gridloop.contracts.message import Message
from gridloop.contracts.readings import MeterReadings
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.monitor.following import Readings, RecentSignals, check, of_known_homes
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.views import devices as view
from gridloop.runtime.views.devices import METER, DeviceRecord, State
from gridloop.runtime.views.layout import Write
from gridloop.signals.feeder import SignalRules

_COUNT_EVERY_S = 60


class DeviceHealth:
    def __init__(self, rules: SignalRules) -> None:
        self._rules = rules
        self._told = RecentSignals(rules)
        self._records: dict[str, DeviceRecord] = {}
        self._counts: dict[str, dict[State, int]] = {}
        self._counted: tuple[Roster, int] | None = None
        """For which roster and minute. Counting visits every home, so it is not done at each look."""

    def take_decision(self, decision: Message, roster: Roster, now: int) -> None:
        self._told.take(decision, roster, now)

    def take_readings(self, batch: Readings, roster: Roster, now: int) -> Iterator[Write]:
        """A repeat or a latecomer changes nothing, but is written again: the views may have been emptied."""
        if batch.fault():
            return
        readings = of_known_homes(batch, roster)
        rows = np.array([roster.row_of[home_id] for home_id in readings.home_ids], dtype=np.int64)
        device, period_s = getattr(readings, "device", METER), getattr(readings, "duration_s", INTERVAL_S)
        end = readings.interval_start + period_s
        usable = roster.active[rows]
        for _, bad in readings.bad_rows():
            usable &= ~bad
        verdicts = np.full(len(rows), None)
        if not isinstance(readings, MeterReadings):
            checked, lapsed = check(readings, rows, roster, self._told)
            verdicts[checked] = lapsed[checked].tolist()
        for row, verdict in zip(rows[usable].tolist(), verdicts[usable], strict=True):
            home = roster.homes[row]
            name = view.record_name(home, device)
            old = self._records.get(name, DeviceRecord(0, period_s))
            if end > old.reported_until:
                self._records[name] = old.after(end, period_s, verdict)
                if self._records[name].state(device, now) != old.state(device, now):
                    self._counted = None
            yield view.write_of(home, device, self._records[name])

    def forget(self, home: Home) -> list[Write]:
        """Of a home that has left or was erased. Its blank record no longer lists its devices."""
        self._told.forget(home.account)
        prefix = view.record_name(home, "")
        names = [name for name in self._records if name.startswith(prefix)]
        for name in names:
            del self._records[name]
        return [view.write_of(home, name.removeprefix(prefix), None) for name in names]

    def restore(self, views: Iterable[Mapping[str, str]]) -> None:
        """From its views, which may be behind what is still in memory."""
        self._records = view.records_in(views) | self._records
        self._counted = None

    def counts(self, roster: Roster, now: int) -> dict[str, dict[State, int]]:
        if self._counted != (roster, now // _COUNT_EVERY_S):
            self._counted = roster, now // _COUNT_EVERY_S
            self._counts = view.count_states(self._states(roster, now))
        return self._counts

    def _states(self, roster: Roster, now: int) -> Iterator[view.DeviceState]:
        for home in roster.homes:
            if home.active:
                signalled = self._rules.get(home.program) is not None
                yield from view.states_of(home, roster.feeder, self._records, signalled=signalled, now=now)
