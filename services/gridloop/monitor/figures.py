"""What the monitor shows Prometheus. Every figure is of a feeder or a zone: no label names a home."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import get_args

from msgspec.structs import asdict
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from gridloop.contracts.controls import Mode
from gridloop.contracts.enrolment import DEVICE_KINDS, PROGRAM_NAMES
from gridloop.contracts.events import EventOrder
from gridloop.contracts.load_estimate import LoadEstimate
from gridloop.contracts.network_state import NetworkState
from gridloop.contracts.readings import FeederReading
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.monitor.feeder import FeederState, is_recent
from gridloop.monitor.parts import Figure
from gridloop.monitor.state import MonitorState
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.views.devices import METER, State
from gridloop.runtime.views.layout import content

HELP = {
    "fleet_load_kw": "All feeders' last loads, as read at their heads or estimated.",
    "fleet_limit_kw": "The limits of the feeders that have one.",
    "fleet_homes": "Homes that have not left.",
    "fleet_feeders_over_limit": "Feeders whose last reading is over their limit.",
    "fleet_margin_usd": "All feeders' margins for their present month.",
    "wholesale_price_usd_mwh": "The latest real-time price.",
    "outdoor_temperature_celsius": "The latest observation.",
    "data_age_seconds": "How old the latest data of a kind is.",
    "feeder_homes": "Homes on each program.",
    "feeder_opted_out_homes": "Homes that have opted out.",
    "feeder_overridden_homes": "Of those, the homes in which a device was changed by hand.",
    "feeder_devices": "Devices and meters that report, do not follow signals, are silent or are awaited.",
    "feeder_events": "Scheduled events that lie ahead, that precool, that run, or that release their homes.",
    "feeder_event_homes": "The homes that those events call, as counted when each was ordered.",
    "feeder_mode": "1 for the mode that holds.",
    "feeder_load_kw": "The last reading at the head, or else the estimate.",
    "feeder_load_estimated": "1 if the load is an estimate, for the head has no meter.",
    "feeder_load_margin_kw": "How far the load may lie above its estimate.",
    "feeder_limit_kw": "The lower of the operator's limit and the network's.",
    "feeder_degraded": "Inputs that the last message of a type lacked.",
    "ledger_imbalance_usd": "The sum of the absolute imbalances of all postings.",
    "ledger_margin_usd": "Bills less the wholesale cost, as posted for a period.",
    "ledger_bills_usd": "What homes owe for a period, net of credits.",
    "ledger_credits_usd": "What homes have been credited for a period.",
    "ledger_wholesale_cost_usd": "What a period's energy cost.",
    "ledger_unbilled_kwh": "A period's energy on no bill. Until meters report, the margin is too low.",
    "network_limit_kw": "The limit that the network sets.",
    "network_estimated": "1 if the last state could be estimated.",
    "network_lowest_voltage_pu": "The lowest estimated voltage.",
    "network_highest_voltage_pu": "The highest estimated voltage.",
    "network_highest_loading": "The most loaded branch, as a share of its rating.",
    "network_losses_kw": "Estimated losses.",
    "network_violations": "Kinds of bound that are broken.",
    "network_sensors_set_aside": "Sensors whose readings were found bad.",
}


class Figures(Collector):
    """Scrapes come on another thread, so they get what ``refresh`` last worked out."""

    def __init__(self) -> None:
        self._families: list[GaugeMetricFamily] = []

    def collect(self) -> list[GaugeMetricFamily]:
        return self._families

    def clear(self) -> None:
        self._families = []

    def refresh(self, state: MonitorState) -> None:
        texts = HELP | {name: text for part in state.parts for name, text in part.help.items()}
        families: dict[str, GaugeMetricFamily] = {}
        for name, value, labels in _figures(state):
            if value is not None:
                if name not in families:
                    families[name] = GaugeMetricFamily(f"gridloop_{name}", texts[name], labels=list(labels))
                families[name].add_metric(list(labels.values()), float(value))
        self._families = list(families.values())


def _figures(state: MonitorState) -> Iterator[Figure]:
    now = state.time.now()
    for name, value in content(state.totals()[-1].cell).items():
        yield Figure(f"fleet_{name}", value)
    if state.time.heard_at is not None:
        yield _age("ticks", "clock", time.time() - state.time.heard_at)
    for point, prices in state.prices.items():
        yield Figure("wholesale_price_usd_mwh", prices.price_usd_mwh[-1], {"point": point})
        yield _age("wholesale", point, now - prices.end)
    for place, weather in state.weather.items():
        yield Figure("outdoor_temperature_celsius", weather.temperature_c, {"place": place})
        yield _age("weather", place, now - weather.time)
    for roster in state.rosters():
        feeder_id = roster.feeder.feeder_id
        feeder = state.feeder(feeder_id)
        head = feeder.load()
        if roster.feeder.head_meter and isinstance(head, FeederReading):
            yield _age("head", feeder_id, now - head.interval_start - INTERVAL_S)
        for part in state.parts:
            for kind, since in part.latest_data(feeder, roster).items():
                yield _age(kind, feeder_id, now - since)
        yield from _devices(feeder_id, state.homes_of(feeder_id).devices.counts(roster, now))
        for figures in (_feeder, *(part.figures for part in state.parts), _network):
            for figure in figures(feeder, roster, now):
                yield figure._replace(labels={"feeder": feeder_id, **figure.labels})


def _age(kind: str, source: str, age_s: float) -> Figure:
    return Figure("data_age_seconds", max(age_s, 0), {"kind": kind, "source": source})


def _devices(feeder_id: str, counts: Mapping[str, Mapping[State, int]]) -> Iterator[Figure]:
    """Other kinds are named by whoever enrols them, perhaps after a home, and so share one label."""
    by_label: Counter[tuple[str, State]] = Counter()
    for device, by_state in counts.items():
        label = device if device in ("hvac", METER, *DEVICE_KINDS) else "appliance"
        by_label.update({(label, state): count for state, count in by_state.items()})
    for (label, state), count in by_label.items():
        yield Figure("feeder_devices", count, {"feeder": feeder_id, "device": label, "state": state})


def _events(roster: Roster, now: int) -> Iterator[Figure]:
    by_phase: dict[str, list[EventOrder]] = {"ahead": [], "precooling": [], "running": [], "releasing": []}
    for order in roster.controls(EventOrder):
        terms = order.terms
        ends = (terms.begins_at, terms.start, terms.end, terms.released_at)
        phase = next((phase for phase, end in zip(by_phase, ends, strict=True) if now < end), None)
        if phase and not order.cancelled:
            by_phase[phase].append(order)
    for phase, orders in by_phase.items():
        yield Figure("feeder_events", len(orders), {"phase": phase})
        yield Figure("feeder_event_homes", sum(order.reach.homes for order in orders), {"phase": phase})


def _feeder(feeder: FeederState, roster: Roster, now: int) -> Iterator[Figure]:
    for program in PROGRAM_NAMES:
        yield Figure("feeder_homes", roster.enrolled(program).sum(), {"program": program})
    for mode in get_args(Mode):
        yield Figure("feeder_mode", roster.mode == mode, {"mode": mode})
    yield Figure("feeder_opted_out_homes", (roster.opted_out & roster.active).sum())
    yield Figure("feeder_overridden_homes", (roster.overridden & roster.active).sum())
    yield from _events(roster, now)
    yield Figure("feeder_limit_kw", feeder.limit_kw(roster, now))
    yield Figure("ledger_imbalance_usd", sum(feeder.imbalances_micro_usd.values()) / 1e6)
    for period, margin in feeder.margins(roster, now).items():
        for name, value in asdict(margin).items():
            yield Figure(f"ledger_{name}", value, {"period": period})
    if (load := feeder.load()) and is_recent(load, now):
        yield Figure("feeder_load_kw", load.power_kw)
        if isinstance(load, LoadEstimate):
            yield Figure("feeder_load_estimated", 1)
            yield Figure("feeder_load_margin_kw", load.margin_kw)
    for tag, lines in feeder.missing(now).items():
        yield Figure("feeder_degraded", len(lines), {"source": tag})


def _network(feeder: FeederState, roster: Roster, now: int) -> Iterator[Figure]:
    yield Figure("network_limit_kw", feeder.network_limit_kw(now))
    for state in feeder.recent(NetworkState, now):
        yield Figure("network_estimated", state.status == "estimated")
        yield Figure("network_sensors_set_aside", len(state.set_aside))
        if extremes := state.extremes:
            for name in ("lowest_voltage_pu", "highest_voltage_pu", "highest_loading", "losses_kw"):
                yield Figure(f"network_{name}", getattr(extremes, name))
            yield Figure("network_violations", len(extremes.violations))
