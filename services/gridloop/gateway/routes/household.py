"""What a household sees and sets."""

from datetime import date
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from gridloop.contracts import timegrid
from gridloop.contracts.controls import ComfortSetting, OptOut
from gridloop.contracts.money import KWH_PER_MWH, MICRO_USD_PER_USD
from gridloop.gateway import privacy
from gridloop.gateway.bodies import ComfortBody, HomeBody, OptOutBody, as_body
from gridloop.gateway.http import HOME, HOUSEHOLD, RESIDENTS, Call, Id, client_of, gateway_of, route, typed
from gridloop.runtime import views
from gridloop.signals.home import HomeSignal

_TAGS = ["household"]

Series = Annotated[list[list[float | None]], Meta(description="Pairs of a time and a value, oldest first.")]


class HomeStatus(Struct):
    now: int
    timezone: str
    flat_rate_usd_mwh: float
    comfort: float
    opted_out_until: int | None
    signal: HomeSignal


class HomeHistory(Struct):
    """About the last day."""

    now: int
    day_start: int
    day_end: int
    local_price_usd_mwh: Series
    wholesale_usd_mwh: Series
    day_ahead_usd_mwh: Series
    outdoor_c: Series
    records: Annotated[
        dict[str, list[dict[str, Any]]],
        Meta(description="The home's rows, by type of message and, after a slash, kind of device."),
    ]


class Bill(Struct):
    period: str
    energy_kwh: float
    amount_usd: float
    by_kind_usd: dict[str, float]
    saved_usd: Annotated[float, Meta(description="Against the same energy at the present flat rate.")]


class Bills(Struct):
    account: str
    days: list[Bill]
    months: list[Bill]
    total: Bill


@route("GET", HOME, RESIDENTS, tags=_TAGS)
@typed(**{"return": HomeBody})
async def get_home(request: Call, feeder_id: Id, home_id: Id) -> Any:
    """The home's record, in the form that PUT takes."""
    return as_body(gateway_of(request).hub.home(feeder_id, home_id), HomeBody)


@route("GET", f"{HOME}/status", RESIDENTS, tags=_TAGS)
async def get_status(request: Call, feeder_id: Id, home_id: Id) -> HomeStatus:
    """The home's signal, comfort setting and opt-out."""
    return _status(request, feeder_id, home_id)


def _status(request: Call, feeder_id: str, home_id: str) -> HomeStatus:
    hub = gateway_of(request).hub
    signal, roster, now = hub.signal(feeder_id, home_id), hub.signals(feeder_id).roster, hub.time.now()
    until = next((o.until for o in roster.controls(OptOut) if o.home_id == home_id and o.until > now), None)
    comfort, feeder = float(roster.comfort[roster.row_of[home_id]]), roster.feeder
    return HomeStatus(now, feeder.timezone, feeder.tariff.flat_rate_usd_mwh, comfort, until, signal)


async def _control(request: Call, kind: Any, feeder_id: str, home_id: str, **fields: Any) -> HomeStatus:
    gateway, client = gateway_of(request), client_of(request)
    gateway.hub.signal(feeder_id, home_id)
    control = kind(**gateway.header(feeder_id), home_id=home_id, changed_by=client.client_id, **fields)
    await gateway.change(client, [control])
    return _status(request, feeder_id, home_id)


@route("PUT", f"{HOME}/comfort", RESIDENTS, tags=_TAGS)
@typed(data=ComfortBody)
async def put_comfort(request: Call, feeder_id: Id, home_id: Id, data: Any) -> HomeStatus:
    """Move the slider: 0 saves most, 1 keeps most comfort."""
    return await _control(request, ComfortSetting, feeder_id, home_id, comfort=data.comfort)


@route("PUT", f"{HOME}/opt-out", RESIDENTS, tags=_TAGS)
@typed(data=OptOutBody)
async def opt_out(request: Call, feeder_id: Id, home_id: Id, data: Any) -> HomeStatus:
    """No program acts on the home before `until`. Its signal changes at once."""
    return await _control(request, OptOut, feeder_id, home_id, until=data.until)


@route("DELETE", f"{HOME}/opt-out", RESIDENTS, tags=_TAGS)
async def opt_in(request: Call, feeder_id: Id, home_id: Id) -> HomeStatus:
    """End an opt-out."""
    return await _control(request, OptOut, feeder_id, home_id, until=0)


@route("GET", f"{HOME}/history", HOUSEHOLD, tags=_TAGS)
async def get_history(request: Call, feeder_id: Id, home_id: Id) -> HomeHistory:
    """Recent prices and weather, and the home's own readings, bids and awards."""
    gateway = gateway_of(request)
    gateway.hub.home(feeder_id, home_id)
    feeder, now = gateway.hub.feeder(feeder_id), gateway.hub.time.now()
    local, prices, weather, cells = await gateway.read(
        views.feeder_history(feeder_id),
        views.point_prices(feeder.settlement_point),
        views.place_weather(feeder.weather_place),
        views.home_history(feeder_id, home_id),
    )
    own: dict[str, list[dict[str, Any]]] = {}
    since = max(now - 2 * timegrid.DAY_S, gateway.hub.directory.erased_at(feeder_id, home_id))
    for cell, name in sorted((cell, name) for name, cell in cells.items()):
        if (row := views.content(cell))["interval_start"] > since:
            own.setdefault(name.rpartition("/")[0].rstrip("/"), []).append(row)
    return HomeHistory(
        now,
        *timegrid.day_bounds(timegrid.local_date(now, feeder.timezone), feeder.timezone),
        views.recent(local, "price_usd_mwh", now),
        views.real_time_prices(prices, now),
        views.recent(prices, "day_ahead", now),
        views.recent(weather, "temperature_c", now),
        own,
    )


@route("GET", f"{HOME}/bills", HOUSEHOLD, tags=_TAGS)
async def get_bills(request: Call, feeder_id: Id, home_id: Id) -> Bills:
    """What the ledger holds for the home, by local day and month. Energy only, without delivery charges."""
    gateway = gateway_of(request)
    account = gateway.hub.home(feeder_id, home_id).account
    rate_usd_mwh = gateway.hub.feeder(feeder_id).tariff.flat_rate_usd_mwh
    (cells,) = await gateway.read(views.account_days(feeder_id, account))
    lines = [(*name.split("/", 1), *views.content(cell)) for name, cell in sorted(cells.items())]

    def bills(length: int) -> list[Bill]:
        periods: dict[str, list[Any]] = {}
        for line in lines:
            periods.setdefault(line[0][:length], []).append(line)
        return [_bill(period, own, rate_usd_mwh) for period, own in periods.items()]

    return Bills(account, bills(len(str(date.min))), bills(len("2030-08")), _bill("all", lines, rate_usd_mwh))


def _bill(period: str, lines: list[Any], rate_usd_mwh: float) -> Bill:
    by_kind: dict[str, int] = {}
    for _, kind, micro_usd, _ in lines:
        by_kind[kind] = by_kind.get(kind, 0) + micro_usd
    energy_kwh = sum(millionths for _, kind, _, millionths in lines if kind == "energy") / 1e6
    amount_usd = sum(by_kind.values()) / MICRO_USD_PER_USD
    saved_usd = round(energy_kwh * rate_usd_mwh / KWH_PER_MWH - amount_usd, 4) + 0.0
    return Bill(
        period, energy_kwh, amount_usd, {k: v / MICRO_USD_PER_USD for k, v in by_kind.items()}, saved_usd
    )


@route("POST", f"{HOME}/leave", HOUSEHOLD, tags=_TAGS)
async def leave(request: Call, feeder_id: Id, home_id: Id) -> HomeStatus:
    """Leave the program. Bills and data stay until erasure; only an operator can enrol the home again."""
    gateway = gateway_of(request)
    home = gateway.hub.home(feeder_id, home_id)
    left = msgspec.structs.replace(home, **gateway.header(feeder_id), effective_from=0, active=False)
    await gateway.change(client_of(request), privacy.leaving(home, left))
    return _status(request, feeder_id, home_id)


@route("GET", f"{HOME}/export", HOUSEHOLD, tags=_TAGS)
async def export_home(request: Call, feeder_id: Id, home_id: Id) -> privacy.Export:
    """All that the topics hold about the home."""
    gateway = gateway_of(request)
    return await privacy.export(gateway, gateway.hub.home(feeder_id, home_id))


@route("DELETE", HOME, HOUSEHOLD, tags=_TAGS)
async def erase_home(request: Call, feeder_id: Id, home_id: Id) -> privacy.Erased:
    """Leave, and be erased. The ledger keeps the home's postings under its pseudonym, which is returned."""
    gateway = gateway_of(request)
    # An erasure that was cut short has left a blank record, from which it can be finished.
    home = gateway.hub.directory.homes.get(f"{feeder_id}/{home_id}") or gateway.hub.home(feeder_id, home_id)
    return await privacy.erase(gateway, client_of(request), home)


ROUTES = [
    get_home,
    get_status,
    put_comfort,
    opt_out,
    opt_in,
    get_history,
    get_bills,
    leave,
    export_home,
    erase_home,
]
