"""The latest of everything, as the monitor holds it in memory, and the writes that keep the views like it."""

from collections.abc import Iterable, Mapping, Sequence

import msgspec

from gridloop.contracts import codec, topics
from gridloop.contracts.controls import Erasure, OptOut
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.errors import InputError
from gridloop.contracts.ledger import Postings
from gridloop.contracts.load_estimate import LoadEstimate, SimulatedLoad
from gridloop.contracts.message import Batch, Effective, Message
from gridloop.contracts.network_state import NetworkReadings
from gridloop.contracts.outside import Weather, WholesalePrices
from gridloop.contracts.readings import HvacReadings, MeterReadings, ThermostatReadings
from gridloop.contracts.rejection import Rejection
from gridloop.contracts.timegrid import DAY_S, HOUR_S
from gridloop.events import views as event_views
from gridloop.monitor import cells
from gridloop.monitor.devices import DeviceHealth
from gridloop.monitor.feeder import RECENT_S, FeederState
from gridloop.monitor.fleet_load import FleetLoad
from gridloop.monitor.following import Readings
from gridloop.monitor.homes import HomeHistories, account_sums
from gridloop.monitor.parts import LastHeard, MonitorPart
from gridloop.monitor.share import Share, Subtotal, added, no_sums
from gridloop.monitor.slots import Slots
from gridloop.runtime.homes.directory import Directory, SystemTime
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.views import layout as views
from gridloop.runtime.views.devices import CHECKED
from gridloop.runtime.views.homes import Read, group_view, slot_views
from gridloop.runtime.views.layout import HISTORY_S, Write, content
from gridloop.signals.feeder import SignalRules, event_rules

READS = tuple(topic for topic in topics.TOPICS.values() if topic not in (topics.CREDENTIALS, topics.AUDIT))
_PRICES_SILENT_S = 1800


class FeederHomes:
    """What the monitor holds of one feeder's homes."""

    def __init__(self, feeder_id: str, rules: SignalRules) -> None:
        self._feeder_id = feeder_id
        self.histories = HomeHistories(feeder_id)
        self.accounts = Slots("accounts", feeder_id)
        self.devices = DeviceHealth(rules, self.accounts)

    async def restore(self, read: Read) -> None:
        """Slots that only memory holds are dropped, for the views that they were written to may be gone."""
        feeder_id = self._feeder_id
        self.histories = HomeHistories(feeder_id, await read(*slot_views("homes", feeder_id)))
        self.accounts = Slots("accounts", feeder_id, await read(*slot_views("accounts", feeder_id)))
        groups = [group_view("devices", feeder_id, group) for group in self.accounts.groups()]
        self.devices.restore(self.accounts, await read(*groups))


class MonitorState:
    def __init__(
        self,
        parts: Sequence[MonitorPart],
        rules: SignalRules,
        home_history_s: int = HISTORY_S,
        share: Share | None = None,
    ) -> None:
        self.parts, self._rules = parts, rules
        self.share = share or Share()
        self._event_rules = event_rules(rules)
        self.time = SystemTime()
        self.directory = Directory()
        self.feeders: dict[str, FeederState] = {}
        self.prices: dict[str, WholesalePrices] = {}
        self.weather: dict[str, Weather] = {}
        self.others: dict[int, Subtotal] = {}
        """By partition, the sums of the feeders that other monitors have."""
        self.homes: dict[str, FeederHomes] = {}
        """By feeder."""
        self._fleet_load = FleetLoad(self.share)
        self._shedding = [program for part in parts for program in part.sheds]
        self._home_history_s = home_history_s
        self._own_history_s = {kind: s for part in parts for kind, s in part.home_history_s.items()}

    def feeder(self, feeder_id: str) -> FeederState:
        return self.feeders.get(feeder_id) or self.feeders.setdefault(feeder_id, FeederState())

    def homes_of(self, feeder_id: str) -> FeederHomes:
        if feeder_id not in self.homes:
            self.homes[feeder_id] = FeederHomes(feeder_id, self._rules)
        return self.homes[feeder_id]

    def hear_others(self, subtotals: Mapping[str, str]) -> None:
        """From their view. A partition that it lacks keeps its last sums, as while Redis fills again."""
        for number in self.share.others():
            if cell := subtotals.get(str(number)):
                self.others[number] = msgspec.convert(content(cell), Subtotal)

    def rosters(self) -> list[Roster]:
        now = self.time.now()
        return [roster for name in self.directory.feeders if (roster := self.directory.roster(name, now))]

    def restore(self, feeder_id: str, latest: dict[str, str]) -> None:
        """From a feeder's view, so that a restart leaves no gap in the figures."""
        feeder = self.feeder(feeder_id)
        for name, cell in latest.items():
            if name.startswith("imbalance/"):
                feeder.imbalances_micro_usd[name] = content(cell)
            elif not any(part.restore(feeder_id, name, cell) for part in self.parts):
                try:
                    feeder.note(name, cell, codec.decode(cell.partition("|")[2].encode()).message)
                except InputError:
                    continue  # Another release wrote it.

    def fold(self, messages: Iterable[Message]) -> list[Write]:
        """What messages write to the views. The directory must have taken the enrolments among them."""
        now = self.time.now()
        self.directory.settle(now)
        writes: list[Write] = []
        usable: list[Message] = []
        for message in messages:
            if isinstance(message, Erasure) or (isinstance(message, Home) and not message.active):
                homes = self.homes_of(message.feeder_id)
                writes += homes.histories.review(message.home_id, self.directory)
                if isinstance(message, Home) and message.due <= now:
                    writes += homes.devices.forget(message)
            elif isinstance(message, OptOut):
                if self._home_history_s and abs(now - message.known_at) <= 2 * DAY_S:
                    writes += self.homes_of(message.feeder_id).histories.take_opt_out(message, self.directory)
            # A message from the far future would outrank all that follow it. Services refuse it too.
            elif not isinstance(message, Effective) and message.known_at <= now + 2 * DAY_S:
                self._take(message, now, writes)
                usable.append(message)
        for part in self.parts:
            writes += part.fold(usable, now)
        return writes + self._fleet_load.fold(usable, now) + self._device_health(usable, now)

    def totals(self) -> list[Write]:
        now = self.time.now()
        subtotals = {number: Subtotal(now, no_sums()) for number in self.share.own}
        writes: list[Write] = []
        for roster in self.rosters():
            feeder_id = roster.feeder.feeder_id
            feeder = self.feeder(feeder_id)
            head, limit_kw = feeder.load(), feeder.limit_kw(roster, now)
            over = bool(head and limit_kw is not None and head.power_kw > limit_kw)
            margins = feeder.margins(roster, now)
            own = {
                "load_kw": head and head.power_kw,
                "load_at": head and head.interval_start,
                "load_estimated": isinstance(head, LoadEstimate),
                "load_margin_kw": head.margin_kw if isinstance(head, LoadEstimate) else None,
                "limit_kw": limit_kw,
                "network_limit_kw": feeder.network_limit_kw(now),
                "over_limit": over,
                "sheddable_kw": feeder.sheddable.kw(roster, self._shedding, now),
                "wholesale_usd_mwh": self._wholesale_usd_mwh(roster.feeder, now),
                **{k: value for part in self.parts for k, value in part.live_status(feeder, now).items()},
                "degraded": [line for lines in feeder.missing(now).values() for line in lines]
                + self._silences(roster, now),
                "ledger_imbalance_usd": sum(feeder.imbalances_micro_usd.values()) / 1e6,
                "margin": margins,
                "devices": self.homes_of(feeder_id).devices.counts(roster, now),
            }
            writes.append(Write("put", views.FLEET, f"feeder/{feeder_id}", f"|{cells.text(own)}"))
            fleet = subtotals[self.share.partition_of(feeder_id)].sums
            fleet["load_kw"] += head.power_kw if head else 0.0
            fleet["limit_kw"] += limit_kw or 0.0
            fleet["homes"] += int(roster.active.sum())
            fleet["feeders_over_limit"] += over
            fleet["margin_usd"] += margins["month"].margin_usd if "month" in margins else 0.0
        writes += [Write("put", views.SUBTOTALS, str(n), f"|{cells.text(s)}") for n, s in subtotals.items()]
        whole = [subtotal for _, subtotal in sorted((self.others | subtotals).items())]
        return [
            *writes,
            Write("put", CHECKED, "at", f"|{min((subtotal.at for subtotal in whole), default=now)}"),
            Write("put", views.FLEET, "totals", f"|{cells.text(added(each.sums for each in whole))}"),
        ]

    def _device_health(self, messages: Sequence[Message], now: int) -> list[Write]:
        """Decisions go first, for readings are checked against them."""
        writes: list[Write] = []
        for decision in (message for message in messages if message.topic.decides):
            if roster := self.directory.roster(decision.feeder_id, now):
                self.homes_of(decision.feeder_id).devices.take_decision(decision, roster, now)
        for readings in (m for m in messages if isinstance(m, Readings)):
            if roster := self.directory.roster(readings.feeder_id, now):
                writes += self.homes_of(readings.feeder_id).devices.take_readings(readings, roster)
                if isinstance(readings, HvacReadings | ThermostatReadings):
                    self.feeder(readings.feeder_id).sheddable.take(readings, roster)
        return writes

    def _wholesale_usd_mwh(self, record: Feeder, now: int) -> float | None:
        prices = self.prices.get(record.settlement_point)
        return prices.price_usd_mwh[-1] if prices and now - prices.end <= _PRICES_SILENT_S else None

    def _silences(self, roster: Roster, now: int) -> list[str]:
        """A service that has stopped cannot say that it lacks anything."""
        record, feeder = roster.feeder, self.feeder(roster.feeder.feeder_id)
        prices, weather = self.prices.get(record.settlement_point), self.weather.get(record.weather_place)
        heard = [
            LastHeard("wholesale prices", prices.end if prices else None, most_s=_PRICES_SILENT_S),
            LastHeard("weather", weather.time if weather else None, most_s=3 * HOUR_S),
            *_load_heard(feeder, record),
            *(last for part in self.parts for last in part.last_heard(feeder, roster)),
        ]
        return [
            f"{source}: nothing for {(now - at) // 60} minutes" if at else f"{source}: nothing yet"
            for source, at, most_s in heard
            if not at or now - at > most_s
        ]

    def _take(self, message: Message, now: int, writes: list[Write]) -> None:
        if isinstance(message, SimulatedLoad):
            return
        if message.topic is topics.LEDGER:
            writes += event_views.writes(message, self._event_rules)
        if isinstance(message, Batch):
            about = getattr(message, "interval_start", message.known_at)
            # Meters report days late. Their ring holds the latest hours that have come, however old.
            dated = message.known_at if isinstance(message, MeterReadings) else about
            recent = dated > now - max(self._home_history_s, 2 * DAY_S * bool(message.tables))
            if self._home_history_s and recent and message.topic is not topics.FORECASTS:
                span_s = self._own_history_s.get(type(message), self._home_history_s)
                writes += self.homes_of(message.feeder_id).histories.take(message, span_s, self.directory)
        elif isinstance(message, WholesalePrices | Weather):
            writes += cells.zone_points(message)
            self._note_zone(message)
        elif isinstance(message, Postings):
            writes += account_sums(message, self.homes_of(message.feeder_id).accounts)
            writes += self.feeder(message.feeder_id).margin.take(message)
            if imbalance := message.imbalance_micro_usd():
                name = f"imbalance/{message.subject}"
                self.feeder(message.feeder_id).imbalances_micro_usd[name] = imbalance
                writes.append(Write("put", views.feeder_latest(message.feeder_id), name, f"|{imbalance}"))
        elif isinstance(message, Rejection) or _about_a_feeder(message):
            plan_end = next(filter(None, (part.plan_end(message) for part in self.parts)), None)
            name, cell = cells.latest_cell(message, plan_end)
            self.feeder(message.feeder_id).note(name, cell, message)
            writes.append(Write("keep", views.feeder_latest(message.feeder_id), name, cell))
            for history in (cells.history, *(part.history for part in self.parts)):
                writes += cells.feeder_points(message, history(message))

    def _note_zone(self, message: WholesalePrices | Weather) -> None:
        if isinstance(message, Weather):
            if message.recency >= self.weather.get(message.place, message).recency:
                self.weather[message.place] = message
        elif (
            message.market != "day_ahead"
            and message.recency >= self.prices.get(message.point, message).recency
        ):
            self.prices[message.point] = message


def _load_heard(feeder: FeederState, record: Feeder) -> list[LastHeard]:
    load = feeder.load()
    heard_at = load.interval_start if load else None
    if record.head_meter and not isinstance(load, LoadEstimate):
        return [LastHeard("the feeder's head", heard_at, most_s=RECENT_S)]
    if "forecast" in record.writers:
        return [LastHeard("the estimate of the feeder's load", heard_at, most_s=RECENT_S)]
    return []


def _about_a_feeder(message: Message) -> bool:
    of_homes = hasattr(message, "parties") or hasattr(message, "home_ids")
    return bool(message.feeder_id) and not of_homes and not isinstance(message, NetworkReadings)
