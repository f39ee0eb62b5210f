"""Whether all is well, in a reply whose size does not grow with the fleet."""

from collections import Counter
from typing import Annotated

from msgspec import Meta, Struct

from gridloop.contracts.timegrid import DEFAULT_TIMEZONE, INTERVAL_S
from gridloop.gateway import concerns
from gridloop.gateway.concerns import KINDS, Concern, Kind, Severity
from gridloop.gateway.core import Gateway
from gridloop.gateway.fleet import fleet_now, load_kw
from gridloop.gateway.http import OPERATORS, Call, gateway_of, route
from gridloop.gateway.routes.history import Series
from gridloop.gateway.routes.operator import TAGS
from gridloop.gateway.status import FeederStatus
from gridloop.runtime.views import layout as views

_WORST_NAMED = 3
_POINTS_SHOWN = 4


class FeederConcern(Struct):
    feeder_id: str
    words: str


class Attention(Struct):
    """The feeders with one kind of concern. `/v1/feeders?concern=` lists them all."""

    kind: Kind
    severity: Severity
    feeders: int
    worst: list[FeederConcern]


class FleetFigures(Struct, kw_only=True):
    load_kw: Annotated[float | None, Meta(description="Of the feeders that have a recent figure.")]
    feeders_with_load: int
    load_estimated: Annotated[bool, Meta(description="Some feeder's load is an estimate.")]
    sheddable_kw: Annotated[float, Meta(description="The most that an order could take away now.")]
    devices: Annotated[dict[str, int], Meta(description="Devices and meters, by their state of health.")]
    margin_usd: Annotated[dict[str, float], Meta(description="By period, where anything is posted.")]
    wholesale_usd_mwh: Annotated[
        dict[str, float], Meta(description="Recent prices, at the settlement points with most feeders.")
    ]


class Summary(Struct, kw_only=True):
    now: int
    timezone: Annotated[str, Meta(description="That of most feeders.")]
    feeders: int
    homes: Annotated[dict[str, int], Meta(description="By program.")]
    opted_out: int
    figures: Annotated[FleetFigures | None, Meta(description="Null while the views cannot be read.")]
    system: Annotated[list[Concern], Meta(description="What is wrong with the system as a whole.")]
    attention: Annotated[list[Attention], Meta(description="Worst first.")]


class FleetHistory(Struct):
    now: int
    load_kw: Annotated[Series, Meta(description="The sum over the feeders that had a figure.")]
    wholesale_usd_mwh: dict[str, Series]


@route("GET", "/v1/summary", OPERATORS, tags=TAGS)
async def get_summary(request: Call) -> Summary:
    """The whole fleet's figures, and what needs attention."""
    gateway = gateway_of(request)
    fleet = await fleet_now(gateway)
    homes: Counter[str] = Counter()
    for feeder in fleet.feeders:
        homes.update(feeder.homes)
    zones = Counter(feeder.timezone for feeder in fleet.feeders)
    system = concerns.of_system(
        broker_down=any("the broker at" in problem for problem in gateway.health.unready()),
        clock_heard_at=gateway.state.time.heard_at,
        figures_age_s=fleet.figures_age_s,
    )
    return Summary(
        now=fleet.now,
        timezone=max(zones, key=zones.__getitem__, default=DEFAULT_TIMEZONE),
        feeders=len(fleet.feeders),
        homes=dict(homes),
        opted_out=sum(feeder.opted_out for feeder in fleet.feeders),
        figures=None if fleet.totals is None else _figures(gateway, fleet.feeders, fleet.now),
        system=list(system),
        attention=_attention(fleet.feeders),
    )


@route("GET", "/v1/summary/history", OPERATORS, tags=TAGS)
async def get_fleet_history(request: Call) -> FleetHistory:
    """About a day of the fleet's load, and of prices at the settlement points with most feeders."""
    gateway = gateway_of(request)
    points, now = _main_points(gateway), gateway.state.time.now()
    loads, *prices = await gateway.read(views.FLEET_HISTORY, *map(views.point_prices, points))
    sums = views.fleet_loads(loads, now)
    # While the last interval's readings are still coming in, its sum would look like a drop in load.
    if len(sums) > 1 and sums[-1][2] < sums[-2][2] and sums[-1][0] > now - 3 * INTERVAL_S:
        sums.pop()
    return FleetHistory(
        now,
        [[start, kw] for start, kw, _ in sums],
        {point: views.real_time_prices(cells, now) for point, cells in zip(points, prices, strict=True)},
    )


def _main_points(gateway: Gateway) -> list[str]:
    points = Counter(feeder.settlement_point for feeder in gateway.state.directory.feeders.values())
    return [point for point, _ in points.most_common(_POINTS_SHOWN)]


def _figures(gateway: Gateway, feeders: list[FeederStatus], now: int) -> FleetFigures:
    lives = {feeder.feeder_id: feeder.live for feeder in feeders if feeder.live}
    loads_kw = [kw for feeder in feeders if (kw := load_kw(feeder, now)) is not None]
    devices: Counter[str] = Counter()
    margin_usd: dict[str, float] = {}
    prices: dict[str, float] = {}
    for feeder_id, live in lives.items():
        for counts in live.get("devices", {}).values():
            devices.update(counts)
        for period, margin in live.get("margin", {}).items():
            margin_usd[period] = round(margin_usd.get(period, 0.0) + margin["margin_usd"], 6)
        if (price := live.get("wholesale_usd_mwh")) is not None:
            prices[gateway.state.feeder(feeder_id).settlement_point] = price
    return FleetFigures(
        load_kw=sum(loads_kw) if loads_kw else None,
        feeders_with_load=len(loads_kw),
        load_estimated=any(live.get("load_estimated") for live in lives.values()),
        sheddable_kw=sum(live.get("sheddable_kw", 0.0) for live in lives.values()),
        devices=dict(devices),
        margin_usd=margin_usd,
        wholesale_usd_mwh={point: prices[point] for point in _main_points(gateway) if point in prices},
    )


def _attention(feeders: list[FeederStatus]) -> list[Attention]:
    by_kind: dict[Kind, list[tuple[str, Concern]]] = {kind: [] for kind in KINDS}
    for feeder in feeders:
        for concern in feeder.concerns or ():
            by_kind[concern.kind].append((feeder.feeder_id, concern))
    attention = []
    for kind, found in by_kind.items():
        if worst := sorted(found, key=lambda pair: pair[1].order)[:_WORST_NAMED]:
            named = [FeederConcern(feeder_id, concern.words) for feeder_id, concern in worst]
            attention.append(Attention(kind, worst[0][1].severity, len(found), named))
    return attention


ROUTES = [get_summary, get_fleet_history]
