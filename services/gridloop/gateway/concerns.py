"""What an operator should know about a feeder or the system, in plain words and worst first."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, get_args

from msgspec import Meta, Struct

from gridloop.contracts.timegrid import INTERVAL_S

Kind = Literal[
    "broker_down",
    "clock_stopped",
    "figures_unavailable",
    "figures_old",
    "set_aside",
    "over_limit",
    "books_unbalanced",
    "missing_data",
    "silent_devices",
    "devices_not_following",
    "emergency",
    "event",
    "released",
    "shadow",
]
KINDS: tuple[Kind, ...] = get_args(Kind)
"""Worst first. The first four are about the whole system."""
Severity = Literal["alarm", "warning", "notice"]

_FIGURES_OLD_S = 2 * INTERVAL_S
_CLOCK_SILENT_S = INTERVAL_S + 60
_SOURCES = {
    "wholesale prices": "Wholesale prices",
    "wholesale-prices": "Wholesale prices",
    "the feeder's head": "The feeder's own meter",
    "meter-readings": "Meter readings",
    "estimate": "The network's measurements",
    "homes": "Homes' places in the network",
}
_DEVICES = {"hvac": "thermostats", "battery": "batteries", "solar": "inverters"}


class Concern(Struct, frozen=True):
    kind: Kind
    severity: Annotated[Severity, Meta(description="Act now, look soon, or just know.")]
    words: str
    size: Annotated[float, Meta(description="It orders concerns of one kind: the greater is worse.")] = 0.0

    @property
    def order(self) -> tuple[int, float]:
        return KINDS.index(self.kind), -self.size


def of_system(
    *, broker_down: bool, clock_heard_at: float | None, figures_age_s: int | None
) -> Iterator[Concern]:
    """``figures_age_s`` is None if the monitor's views cannot be read."""
    if broker_down:
        words = "Orders cannot be sent, and devices go back to their own settings as their signals run out."
        yield Concern("broker_down", "alarm", f"The message broker cannot be reached. {words}")
    elif clock_heard_at is None or time.time() > clock_heard_at + _CLOCK_SILENT_S:
        yield Concern("clock_stopped", "alarm", "The clock service is silent, so nothing is being decided.")
    if figures_age_s is None:
        words = "Live figures cannot be read: history and bills are missing too. Check Redis and the monitor."
        yield Concern("figures_unavailable", "alarm", words)
    elif figures_age_s > _FIGURES_OLD_S:
        words = f"The figures are {figures_age_s // 60:,} minutes old: check the monitor."
        yield Concern("figures_old", "alarm", words)


def of_figures(live: Mapping[str, Any], load_kw: float | None, limit_kw: float | None) -> Iterator[Concern]:
    """From the monitor's figures for one feeder."""
    if load_kw is not None and limit_kw is not None and load_kw > limit_kw:
        words = f"{max(load_kw - limit_kw, 1):,.0f} kW over its limit of {limit_kw:,.0f} kW"
        yield Concern("over_limit", "alarm", words, load_kw / max(limit_kw, 1))
    if imbalance_usd := live.get("ledger_imbalance_usd"):
        yield Concern(
            "books_unbalanced", "alarm", f"Its books are out by ${imbalance_usd:,.2f}", imbalance_usd
        )
    if lines := live.get("degraded"):
        yield Concern("missing_data", "warning", ". ".join(_missing_in_words(lines)), len(lines))
    devices = live.get("devices", {})
    yield from _devices_in(devices, "silent", "silent_devices", "not reporting")
    yield from _devices_in(devices, "not_following", "devices_not_following", "not following signals")
    running = [event for event in live.get("events", ()) if event["ended_at"] is None and not event["shadow"]]
    if homes := sum(event["homes_set_back"] for event in running):
        yield Concern("event", "notice", f"{homes:,} {'home' if homes == 1 else 'homes'} set back", homes)


def _missing_in_words(lines: list[str]) -> list[str]:
    """Each line is ``SOURCE: DETAIL``. A detail other than a silence is too technical to show."""
    by_source: dict[str, str] = {}
    for line in lines:
        source, _, detail = line.partition(": ")
        name = _SOURCES.get(source, source.replace("-", " ").capitalize())
        if detail.startswith("nothing"):
            by_source[name] = detail.replace("nothing", "no data")
        else:
            by_source.setdefault(name, "late or missing, so a stand-in is used")
    return [f"{name}: {detail}" for name, detail in by_source.items()]


def _devices_in(
    devices: Mapping[str, Mapping[str, int]], state: str, kind: Kind, doing: str
) -> Iterator[Concern]:
    found = Counter({device: counts[state] for device, counts in devices.items() if counts[state]})
    if found:
        names = {device: _DEVICES.get(device, f"{device.replace('_', ' ')}s") for device in found}
        parts = [f"{n:,} of {sum(devices[device].values()):,} {names[device]}" for device, n in found.items()]
        yield Concern(kind, "warning", f"{', '.join(parts)} {doing}", found.total())
