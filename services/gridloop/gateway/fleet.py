"""Feeders' statuses with the monitor's figures, and what follows from the two together."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gridloop.contracts.set_aside import FeederFault
from gridloop.gateway import concerns
from gridloop.gateway.bus import Refusal
from gridloop.gateway.concerns import Concern
from gridloop.gateway.core import Gateway
from gridloop.gateway.status import FeederStatus
from gridloop.runtime.views import layout as views
from gridloop.runtime.views.devices import CHECKED

_LOAD_COUNTS_FOR_S = 1200
"""From its interval's start. An older reading would pass old news for the present."""


class FleetNow(NamedTuple):
    now: int
    feeders: list[FeederStatus]
    totals: dict[str, float] | None
    figures_age_s: int | None
    """None, as are the totals, while the views cannot be read."""


async def fleet_now(gateway: Gateway, feeder_ids: Iterable[str] | None = None) -> FleetNow:
    """By id. It answers without the views too, so that the controls never depend on Redis."""
    try:
        cells, checked = await gateway.read(views.FLEET, CHECKED)
    except Refusal:
        cells, checked = {}, {}
    state, now = gateway.state, gateway.state.time.now()
    faults: dict[str, list[FeederFault]] = {}
    for fault in state.faults.values():
        faults.setdefault(fault.feeder_id, []).append(fault)
    feeders = []
    for feeder_id in sorted(state.in_effect() if feeder_ids is None else feeder_ids):
        status = gateway.parts.statuses.of(state.signals(feeder_id).roster, now)
        if cell := cells.get(f"feeder/{feeder_id}"):
            status.live = views.content(cell)
        found = _concerns(status, faults.get(feeder_id, []), now)
        status.concerns = sorted(found, key=lambda concern: concern.order)
        feeders.append(status)
    totals = views.content(cells["totals"]) if "totals" in cells else None
    return FleetNow(now, feeders, totals, now - views.content(checked["at"]) if "at" in checked else None)


def load_kw(status: FeederStatus, now: int) -> float | None:
    """None unless it is recent."""
    live = status.live or {}
    return live["load_kw"] if (live.get("load_at") or 0) > now - _LOAD_COUNTS_FOR_S else None


def limit_kw(status: FeederStatus) -> float | None:
    """The lower of the operator's and the network's."""
    limits = status.limit_kw, (status.live or {}).get("network_limit_kw")
    return min((kw for kw in limits if kw is not None), default=None)


def _concerns(status: FeederStatus, faults: list[FeederFault], now: int) -> Iterator[Concern]:
    if stopped := ", ".join(sorted(fault.writer for fault in faults if fault.awaits_order)):
        yield Concern("set_aside", "alarm", f"Stopped by a fault in {stopped}, until it is resumed", 1)
    elif faults:
        yield Concern("set_aside", "alarm", "Catching up after a fault")
    yield from concerns.of_figures(status.live or {}, load_kw(status, now), limit_kw(status))
    if getattr(status, "emergency_until", None):
        yield Concern("emergency", "notice", "Under an emergency order")
    if status.mode == "released":
        yield Concern("released", "notice", "Released: its homes get no signals")
    elif status.mode == "shadow":
        yield Concern("shadow", "notice", "Only watching: decisions are shown, but not sent")
