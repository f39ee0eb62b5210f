"""A home's recent history and its bills, from the monitor's views."""

from datetime import date
from typing import Annotated, Any

from msgspec import Meta, Struct

from gridloop.contracts import timegrid
from gridloop.contracts.money import KWH_PER_MWH, MICRO_USD_PER_USD
from gridloop.gateway.http import HOME, HOUSEHOLD, Call, Id, gateway_of, route
from gridloop.runtime.views import layout as views
from gridloop.runtime.views.homes import read_bills, read_history

_TAGS = ["household"]
_METER = "meter-readings"

Series = Annotated[list[list[float | None]], Meta(description="Pairs of a time and a value, oldest first.")]


class HomeHistory(Struct):
    """About the last day. Of the meter, the last day that it has reported, however late."""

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
    weather_by_open_meteo: Annotated[
        bool, Meta(description="Whoever shows `outdoor_c` must then credit Open-Meteo.com, with a link.")
    ] = False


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


@route("GET", f"{HOME}/history", HOUSEHOLD, tags=_TAGS)
async def get_history(request: Call, feeder_id: Id, home_id: Id) -> HomeHistory:
    """Recent prices and weather, and the home's own readings, bids and awards."""
    gateway = gateway_of(request)
    gateway.state.home(feeder_id, home_id)
    feeder, now = gateway.state.feeder(feeder_id), gateway.state.time.now()
    local, prices, weather = await gateway.read(
        views.feeder_history(feeder_id),
        views.point_prices(feeder.settlement_point),
        views.place_weather(feeder.weather_place),
    )
    own: dict[str, list[dict[str, Any]]] = {}
    erased_at = gateway.state.directory.erased_at(feeder_id, home_id)
    for kind, rows in (await read_history(gateway.read, feeder_id, home_id)).items():
        latest = min(rows[-1]["interval_start"], now) if kind == _METER else now
        since = max(latest - 2 * timegrid.DAY_S, erased_at)
        if recent := [row for row in rows if row["interval_start"] > since]:
            own[kind] = recent
    return HomeHistory(
        now,
        *timegrid.day_bounds(timegrid.local_date(now, feeder.timezone), feeder.timezone),
        views.recent(local, "price_usd_mwh", now),
        views.real_time_prices(prices, now),
        views.recent(prices, "day_ahead", now),
        views.recent(weather, "temperature_c", now),
        own,
        weather_by_open_meteo=views.named(weather, "writer") == ["feeds"],
    )


@route("GET", f"{HOME}/bills", HOUSEHOLD, tags=_TAGS)
async def get_bills(request: Call, feeder_id: Id, home_id: Id) -> Bills:
    """What the ledger holds for the home, by local day and month. Energy only, without delivery charges."""
    gateway = gateway_of(request)
    account = gateway.state.home(feeder_id, home_id).account
    rate_usd_mwh = gateway.state.feeder(feeder_id).tariff.flat_rate_usd_mwh
    by_name = await read_bills(gateway.read, feeder_id, account)
    lines: list[Any] = [(*name.split("/", 1), *sums) for name, sums in by_name.items()]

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


ROUTES = [get_history, get_bills]
