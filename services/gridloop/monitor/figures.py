"""What the monitor shows Prometheus. Every figure is of a feeder or a zone: no label names a home."""

import time
from collections.abc import Iterator
from typing import Any, get_args

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from gridloop.contracts.controls import Mode
from gridloop.contracts.dapp import FeederPlan
from gridloop.contracts.enrolment import PROGRAM_NAMES
from gridloop.contracts.hedge_messages import HedgeDelivery, HedgeEvent, PriceOutlook
from gridloop.contracts.market import LocalPrice
from gridloop.contracts.network_state import NetworkState
from gridloop.contracts.priority import COLORS, ServiceLevels
from gridloop.contracts.readings import FeederReading
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.monitor.state import FeederState, MonitorState, is_recent
from gridloop.programs.hedge.strikes import strikes_usd_mwh
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.views.layout import content

CURVE_PRICES_USD_MWH = (25, 50, 100, 250, 500, 1000, 5000)

Figure = tuple[str, float | None, dict[str, str]]

HELP = {
    "fleet_load_kw": "The last readings of all feeders' heads.",
    "fleet_limit_kw": "The limits of the feeders that have one.",
    "fleet_homes": "Homes that have not left.",
    "fleet_feeders_over_limit": "Feeders whose last reading is over their limit.",
    "wholesale_price_usd_mwh": "The latest real-time price.",
    "outdoor_temperature_celsius": "The latest observation.",
    "data_age_seconds": "How old the latest data of a kind is.",
    "feeder_homes": "Homes on each program.",
    "feeder_opted_out_homes": "Homes that have opted out.",
    "feeder_mode": "1 for the mode that holds.",
    "feeder_load_kw": "The last reading at the head.",
    "feeder_limit_kw": "The lower of the operator's limit and the network's.",
    "feeder_degraded": "Inputs that the last message of a type lacked.",
    "ledger_imbalance_usd": "The sum of the absolute imbalances of all postings.",
    "local_price_usd_mwh": "The last auction's price.",
    "local_supply_price_usd_mwh": "The wholesale price plus the loss mark-up.",
    "local_awarded_kw": "Power awarded to bids.",
    "local_unresponsive_kw": "Forecast load that does not bid.",
    "local_margin_kw": "Room kept for the forecast's error.",
    "local_excess_kw": "How far load that must be served is over the limit.",
    "local_constrained": "1 if the limit denied a bid at or above the supply price.",
    "local_bid_kw": "Power that was bid for.",
    "local_bids": "Devices that bid.",
    "demand_curve_load_kw": "Power bid at a price or above it.",
    "demand_curve_entropy": "The diversity of bid prices, from 0 to 1.",
    "demand_curve_elasticity": "The fitted curve's elasticity at its middle.",
    "demand_curve_mid_price_usd_mwh": "The price at which half of the responsive load leaves.",
    "demand_curve_responsive_kw": "Load that responds to the price.",
    "demand_curve_unresponsive_kw": "Load that does not bid, and bids at the cap.",
    "demand_curve_spread_usd_mwh": "The width of the fitted curve.",
    "local_sold_kw": "Power that devices were awarded to give.",
    "hedge_event_active": "1 during an event.",
    "hedge_homes_set_back": "Homes whose thermostats are set back.",
    "hedge_strike_usd_mwh": "The strike that holds.",
    "hedge_spike_chance": "The highest chance of a spike in the next hour.",
    "hedge_last_removed_kwh": "Energy that the last measured event removed.",
    "hedge_last_value_usd": "What the last measured event was worth to the retailer.",
    "dapp_planned_kw": "Planned load in this slot.",
    "dapp_limit_kw": "The limit that this slot was planned for.",
    "dapp_excess_kwh": "By how much the running plan exceeds the limit.",
    "dapp_plan_remaining_seconds": "Until the last plan ends.",
    "priority_served": "The share of a color's homes that is served.",
    "priority_delivered": "A color's reliability so far in the period.",
    "priority_promised": "A color's reliability in the menu.",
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

    def refresh(self, picture: MonitorState) -> None:
        families: dict[str, GaugeMetricFamily] = {}
        for name, value, labels in _figures(picture):
            if value is not None:
                if name not in families:
                    families[name] = GaugeMetricFamily(f"gridloop_{name}", HELP[name], labels=list(labels))
                families[name].add_metric(list(labels.values()), float(value))
        self._families = list(families.values())


def _figures(picture: MonitorState) -> Iterator[Figure]:
    now = picture.time.now()
    yield from ((f"fleet_{name}", value, {}) for name, value in content(picture.totals()[-1][3]).items())
    if picture.time.heard_at is not None:
        yield _age("ticks", "clock", time.time() - picture.time.heard_at)
    for point, prices in picture.prices.items():
        yield "wholesale_price_usd_mwh", prices.price_usd_mwh[-1], {"point": point}
        yield _age("wholesale", point, now - prices.end)
    for place, weather in picture.weather.items():
        yield "outdoor_temperature_celsius", weather.temperature_c, {"place": place}
        yield _age("weather", place, now - weather.time)
    for roster in picture.rosters():
        feeder_id = roster.feeder.feeder_id
        feeder = picture.feeder(feeder_id)
        for head in feeder.of(FeederReading):
            yield _age("head", feeder_id, now - head.interval_start - INTERVAL_S)
        if "market" in roster.programs:
            # A market that has never cleared is as old as its feeder's record.
            since = max((price.interval_start for price in feeder.of(LocalPrice)), default=roster.feeder.due)
            yield _age("price", feeder_id, now - since)
        for part in (_feeder, _market, _hedge, _dapp, _priority, _network):
            for name, value, labels in part(feeder, roster, now):
                yield name, value, {"feeder": feeder_id, **labels}


def _age(kind: str, source: str, age_s: float) -> Figure:
    return "data_age_seconds", max(age_s, 0), {"kind": kind, "source": source}


def _recent(messages: list[Any], now: int) -> list[Any]:
    return [message for message in messages if is_recent(message, now)]


def _feeder(feeder: FeederState, roster: Roster, now: int) -> Iterator[Figure]:
    yield from (("feeder_homes", roster.enrolled(p).sum(), {"program": str(p)}) for p in PROGRAM_NAMES)
    yield from (("feeder_mode", roster.mode == mode, {"mode": mode}) for mode in get_args(Mode))
    yield "feeder_opted_out_homes", (roster.opted_out & roster.active).sum(), {}
    yield "feeder_limit_kw", feeder.limit_kw(roster, now), {}
    yield "ledger_imbalance_usd", sum(feeder.imbalances_micro_usd.values()) / 1e6, {}
    yield from (("feeder_load_kw", head.power_kw, {}) for head in _recent(feeder.of(FeederReading), now))
    yield from (
        ("feeder_degraded", len(lines), {"source": tag}) for tag, lines in feeder.missing(now).items()
    )


def _market(feeder: FeederState, roster: Roster, now: int) -> Iterator[Figure]:
    for price in _recent(feeder.of(LocalPrice), now):
        for name in ("price_usd_mwh", "supply_price_usd_mwh", "awarded_kw", "unresponsive_kw", "margin_kw"):
            yield f"local_{name}", getattr(price, name), {}
        yield "local_excess_kw", price.excess_kw, {}
        yield "local_constrained", price.constrained, {}
        yield "local_sold_kw", price.sold_kw, {}
        yield "demand_curve_entropy", price.entropy, {}
        if curve := price.curve:
            yield "demand_curve_mid_price_usd_mwh", curve.middle_usd_mwh, {}
            for name in ("elasticity", "spread_usd_mwh", "responsive_kw", "unresponsive_kw"):
                yield f"demand_curve_{name}", getattr(curve, name), {}
        if book := feeder.books.get(price.interval_start):
            yield "local_bids", book.bids, {}
            yield "local_bid_kw", max(book.load_kw, default=0.0), {}
            for at in CURVE_PRICES_USD_MWH:
                yield "demand_curve_load_kw", book.load_at(at), {"price": str(at)}


def _hedge(feeder: FeederState, roster: Roster, now: int) -> Iterator[Figure]:
    events = {event.retailer: event for event in feeder.of(HedgeEvent) if now < event.expires_at}
    for retailer, strike_usd_mwh in roster.derived(strikes_usd_mwh).items():
        labels, event = {"retailer": retailer}, events.get(retailer)
        yield "hedge_event_active", event is not None and event.ended_at is None, labels
        yield "hedge_homes_set_back", event.homes_set_back if event else 0, labels
        yield "hedge_strike_usd_mwh", strike_usd_mwh, labels
    for outlook in feeder.of(PriceOutlook):
        yield "hedge_spike_chance", max(outlook.spike_chance[:4]), {}
    for delivery in feeder.of(HedgeDelivery):
        if measured := delivery.measurement:
            yield "hedge_last_removed_kwh", measured.removed_kwh.value, {"retailer": delivery.retailer}
            yield "hedge_last_value_usd", measured.value_usd.value, {"retailer": delivery.retailer}


def _dapp(feeder: FeederState, roster: Roster, now: int) -> Iterator[Figure]:
    plans = [
        (plan, plan.interval_start + plan.step_s * len(plan.planned_kw)) for plan in feeder.of(FeederPlan)
    ]
    if "dapp" in roster.programs:
        yield "dapp_plan_remaining_seconds", max([0, *(end - now for _, end in plans)]), {}
    for plan in [plan for plan, end in plans if plan.interval_start <= now < end][-1:]:
        slot = (now - plan.interval_start) // plan.step_s
        yield "dapp_planned_kw", plan.planned_kw[slot], {}
        yield "dapp_limit_kw", next(iter(plan.limit_kw[slot:]), None), {}
        yield "dapp_excess_kwh", plan.excess_kwh, {}


def _priority(feeder: FeederState, roster: Roster, now: int) -> Iterator[Figure]:
    for levels in _recent(feeder.of(ServiceLevels), now):
        for color, level in zip(COLORS, levels.levels, strict=True):
            for name in ("served", "delivered", "promised"):
                yield f"priority_{name}", getattr(level, name), {"color": color}


def _network(feeder: FeederState, roster: Roster, now: int) -> Iterator[Figure]:
    yield "network_limit_kw", feeder.network_limit_kw(now), {}
    for state in _recent(feeder.of(NetworkState), now):
        yield "network_estimated", state.status == "estimated", {}
        yield "network_sensors_set_aside", len(state.set_aside), {}
        if extremes := state.extremes:
            for name in ("lowest_voltage_pu", "highest_voltage_pu", "highest_loading", "losses_kw"):
                yield f"network_{name}", getattr(extremes, name), {}
            yield "network_violations", len(extremes.violations), {}
