"""A month's bills: by feeder, by home, and as a file."""

import csv
import io
from collections.abc import AsyncIterator, Iterable
from datetime import date, timedelta
from typing import Annotated, Any, Literal

from litestar.params import QueryParameter
from litestar.response import Stream
from msgspec import Meta, Struct

from gridloop.contracts.timegrid import iso, local_date
from gridloop.gateway.core import Gateway
from gridloop.gateway.fleet import fleet_now
from gridloop.gateway.http import FEEDER, OPERATORS, Call, Id, gateway_of, route
from gridloop.gateway.month_bills import HomeBill, bills_of, homes_on
from gridloop.gateway.paging import Descending, Limit, Part, Skip, ordered, sought
from gridloop.gateway.status import FeederStatus
from gridloop.runtime.views.devices import METER

_TAGS = ["bills"]
_SUMS = ("bills_usd", "credits_usd", "wholesale_cost_usd", "margin_usd", "unbilled_kwh")
_STARTS_A_FORMULA = ("=", "+", "-", "@")

Month = Annotated[str, QueryParameter(pattern=r"^2[0-9]{3}-(0[1-9]|1[0-2])$", description="Such as 2030-08.")]
OneFeeder = Annotated[str | None, QueryParameter(description="A whole id. Without it, all.")]
BillsOrder = Literal[
    "feeder_id", "bills_usd", "credits_usd", "wholesale_cost_usd", "margin_usd", "unbilled_kwh"
]


class FeederBills(Struct, kw_only=True):
    """The sums are null if nothing is posted, or if the month is before the last."""

    feeder_id: str
    homes: int
    silent_meters: Annotated[int, Meta(description="Those that have sent nothing for four days, as of now.")]
    bills_usd: float | None = None
    credits_usd: float | None = None
    wholesale_cost_usd: float | None = None
    margin_usd: float | None = None
    unbilled_kwh: Annotated[
        float | None, Meta(description="Bought, and on no bill: losses and late meters.")
    ] = None


class FleetBills(Struct):
    total: Annotated[int, Meta(description="How many feeders match, on all pages.")]
    sums: Annotated[dict[str, float], Meta(description="Over all of those. Null values are left out.")]
    feeders: list[FeederBills]


class HomeBills(Struct):
    total: Annotated[int, Meta(description="How many homes match, on all pages.")]
    homes: list[HomeBill]


@route("GET", "/v1/bills", OPERATORS, tags=_TAGS)
async def get_fleet_bills(
    request: Call,
    month: Month,
    q: Part = "",
    feeder: OneFeeder = None,
    sort: Annotated[BillsOrder, QueryParameter()] = "feeder_id",
    descending: Descending = False,
    skip: Skip = 0,
    limit: Limit = 50,
) -> FleetBills:
    """Each feeder's bills, cost and margin for a local month, as posted so far."""
    gateway, part = gateway_of(request), sought(q)
    await gateway.read()  # Without the views it must refuse, and not say that nothing is posted.
    names = gateway.state.in_effect() if feeder is None else [feeder]
    fleet = await fleet_now(gateway, [name for name in names if part in name.casefold()])
    rows = [_feeder_bills(feeder, _first_day(month), fleet.now) for feeder in fleet.feeders]
    sums = {}
    for name in (*_SUMS, "silent_meters"):
        if values := [value for row in rows if (value := getattr(row, name)) is not None]:
            sums[name] = round(sum(values), 6)
    page = ordered(rows, lambda row: getattr(row, sort), descending)[skip : skip + limit]
    return FleetBills(len(rows), sums, page)


@route("GET", f"{FEEDER}/bills", OPERATORS, tags=_TAGS)
async def get_feeder_bills(
    request: Call,
    feeder_id: Id,
    month: Month,
    missing: Annotated[bool, QueryParameter(description="Only homes that lack readings.")] = False,
    skip: Skip = 0,
    limit: Limit = 50,
) -> HomeBills:
    """Each home's bill for a local month, by id."""
    gateway = gateway_of(request)
    homes, first_day = homes_on(gateway, feeder_id), _first_day(month)
    if missing:
        found = [bill async for bill in bills_of(gateway, feeder_id, homes, first_day) if bill.days_missing]
        return HomeBills(len(found), found[skip : skip + limit])
    page = bills_of(gateway, feeder_id, homes[skip : skip + limit], first_day)
    return HomeBills(len(homes), [bill async for bill in page])


@route("GET", "/v1/bills.csv", OPERATORS, tags=_TAGS, media_type="text/csv")
async def get_bills_file(
    request: Call,
    month: Month,
    feeder: OneFeeder = None,
) -> Stream:
    """Every home's bill for a month. If the views fail on the way, the reply is broken off and not ended."""
    gateway = gateway_of(request)
    if feeder is not None:
        gateway.state.signals(feeder)
    await gateway.read()
    feeder_ids = sorted(gateway.state.in_effect()) if feeder is None else [feeder]
    headers = {"Content-Disposition": f'attachment; filename="bills-{_first_day(month):%Y-%m}.csv"'}
    return Stream(_file(gateway, feeder_ids, _first_day(month)), media_type="text/csv", headers=headers)


def _first_day(month: str) -> date:
    return date(int(month[:4]), int(month[5:7]), 1)


def _feeder_bills(feeder: FeederStatus, month: date, now: int) -> FeederBills:
    this_month = local_date(now, feeder.timezone).replace(day=1)
    periods = {this_month: "month", (this_month - timedelta(days=1)).replace(day=1): "last_month"}
    live = feeder.live or {}
    margin = live.get("margin", {}).get(periods.get(month), {})
    return FeederBills(
        feeder_id=feeder.feeder_id,
        homes=sum(feeder.homes.values()),
        silent_meters=live.get("devices", {}).get(METER, {}).get("silent", 0),
        **{name: margin.get(name) for name in _SUMS},
    )


async def _file(gateway: Gateway, feeder_ids: list[str], month: date) -> AsyncIterator[bytes]:
    # The byte-order mark makes Excel read the ids as UTF-8.
    yield _lines([("month", *HomeBill.__struct_fields__)]).encode("utf-8-sig")
    for feeder_id in feeder_ids:
        bills = bills_of(gateway, feeder_id, homes_on(gateway, feeder_id), month)
        yield _lines([_row(bill, month) async for bill in bills]).encode()


def _row(bill: HomeBill, month: date) -> tuple[Any, ...]:
    texts = map(_as_text, (bill.feeder_id, bill.home_id, bill.account))
    figures = (f"{value:.6f}" for value in (bill.energy_kwh, bill.credits_usd, bill.amount_usd))
    read_until = "" if bill.read_until is None else iso(bill.read_until)
    return f"{month:%Y-%m}", *texts, bill.program, *figures, bill.days_missing, read_until


def _as_text(cell: str) -> str:
    """An apostrophe keeps a spreadsheet from running an id as a formula. One that is there is doubled."""
    return f"'{cell}" if cell.lstrip().startswith((*_STARTS_A_FORMULA, "'")) else cell


def _lines(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    # Where a spreadsheet splits at semicolons, only quotes keep the rest of an id out of a cell of its own.
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows(rows)
    return text.getvalue()


ROUTES = [get_fleet_bills, get_feeder_bills, get_bills_file]
