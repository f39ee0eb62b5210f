"""Homes' bills for one month, with the days for which meter readings are missing."""

import calendar
from collections.abc import AsyncIterator, Mapping, Sequence
from datetime import date, timedelta
from typing import Annotated

from msgspec import Meta, Struct

from gridloop.contracts.enrolment import Home, ProgramName
from gridloop.contracts.ledger import is_credit
from gridloop.contracts.money import MICRO_USD_PER_USD
from gridloop.contracts.timegrid import local_date
from gridloop.gateway.core import Gateway
from gridloop.runtime.views import devices as device_views
from gridloop.runtime.views.homes import Sums, read_devices, read_many_bills

_DAY = timedelta(days=1)


class HomeBill(Struct, kw_only=True):
    feeder_id: str
    home_id: str
    account: str
    program: Annotated[ProgramName, Meta(description="Its present one.")]
    energy_kwh: float
    credits_usd: float
    amount_usd: Annotated[float, Meta(description="Net of credits, and without delivery charges.")]
    days_missing: Annotated[
        int,
        Meta(description="Ended days with no energy billed, or that its meter has not reported to the end."),
    ]
    read_until: Annotated[int | None, Meta(description="The end of its meter's latest reading.")]


def homes_on(gateway: Gateway, feeder_id: str) -> list[Home]:
    """By id, with those that have left and without those that were erased."""
    home_ids = sorted(gateway.state.signals(feeder_id).roster.home_ids)
    return [home for home_id in home_ids if (home := gateway.state.directory.home(feeder_id, home_id))]


async def bills_of(
    gateway: Gateway, feeder_id: str, homes: Sequence[Home], month: date
) -> AsyncIterator[HomeBill]:
    timezone = gateway.state.feeder(feeder_id).timezone
    today = local_date(gateway.state.time.now(), timezone)
    by_account: dict[str, list[Home]] = {}
    for home in homes:
        by_account.setdefault(home.account, []).append(home)
    records = await read_devices(gateway.read, feeder_id, by_account)

    def bill(home: Home, sums: Mapping[str, Sums]) -> HomeBill:
        meter = records.get(device_views.record_name(home, device_views.METER))
        return home_bill(home, sums, month, today, timezone, meter.reported_until if meter else None)

    billed = {
        home.home_id: bill(home, sums)
        async for account, sums in read_many_bills(gateway.read, feeder_id, by_account)
        for home in by_account[account]
    }
    for home in homes:
        yield billed.get(home.home_id) or bill(home, {})


def home_bill(
    home: Home, sums: Mapping[str, Sums], month: date, today: date, timezone: str, read_until: int | None
) -> HomeBill:
    prefix = month.isoformat()[: len("2030-08")]
    owed = credited = millionths_kwh = 0
    billed_days = set()
    for name, (micro_usd, energy) in sums.items():
        if name.startswith(prefix):
            day, kind = name.split("/", 1)
            owed += micro_usd
            credited -= micro_usd if is_credit(kind) else 0
            if kind == "energy":
                millionths_kwh += energy
                billed_days.add(date.fromisoformat(day))
    if read_until is not None:
        unfinished = local_date(read_until, timezone)
        billed_days = {day for day in billed_days if day < unfinished}
    # A record tells only when it was last changed. An earlier posting shows that the home was there before.
    recorded = local_date(max(home.known_at, home.due), timezone)
    joined = min(recorded, date.fromisoformat(min(sums)[: len("2030-08-09")])) if sums else recorded
    first = max(month, joined)
    month_end = month.replace(day=calendar.monthrange(month.year, month.month)[1])
    last = min(month_end, (today if home.active else recorded) - _DAY)
    return HomeBill(
        feeder_id=home.feeder_id,
        home_id=home.home_id,
        account=home.account,
        program=home.program,
        energy_kwh=millionths_kwh / 1e6,
        credits_usd=credited / MICRO_USD_PER_USD,
        amount_usd=owed / MICRO_USD_PER_USD,
        days_missing=max((last - first).days + 1, 0) - sum(first <= day <= last for day in billed_days),
        read_until=read_until,
    )
