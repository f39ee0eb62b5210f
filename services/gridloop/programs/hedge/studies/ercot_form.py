"""The two lists that ERCOT asks of a retailer each quarter, under 16 TAC 25.186.

They hold what market notices M-A072425-01 and M-B041526-01 name, and nothing else of a household.
"""

import re
from collections.abc import Container, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import polars as pl

from gridloop.contracts.enrolment import Home
from gridloop.contracts.errors import warn
from gridloop.contracts.timegrid import local_date
from gridloop.feeds.tables.table import listing
from gridloop.programs.hedge.delivery.tables import HedgeTables

_ESI_ID = re.compile(r"10[0-9]{5}[0-9A-Za-z]{1,29}")
"""10 for electricity, five digits for the wires company, and its own number for the premises."""


class Enrolled(NamedTuple):
    """A home's record from some moment on."""

    since: int
    retailer: str
    takes_part: bool


def enrolled_since(values: Mapping[str, Any], known_at: int, programs: Container[object]) -> Enrolled:
    """From the fields of a home's record, as the audit topic keeps them."""
    takes_part = values.get("active", True) and values.get("program") in programs
    since = max(known_at, values.get("effective_from", 0))
    return Enrolled(
        since, values.get("retailer", "default"), takes_part and not values.get("in_other_program")
    )


def months_enrolled(
    home: Home, history: Iterable[Enrolled], months: Iterable[str], timezone: str
) -> Iterator[tuple[str, ...]]:
    """Rows of the table of enrolled meters, for each month in which a home took part at some time."""
    records = sorted(history, key=lambda record: record.since)
    firsts = [f"{local_date(record.since, timezone):%Y-%m}" for record in records]
    lasts = [f"{local_date(max(record.since - 1, 0), timezone):%Y-%m}" for record in records[1:]]
    for record, first, last in zip(records, firsts, [*lasts, "9999-12"], strict=True):
        for month in months if record.takes_part else ():
            if first <= month <= last:
                yield month, home.feeder_id, record.retailer, home.account, home.home_id


def ercot_tables(tables: HedgeTables) -> dict[str, pl.DataFrame]:
    """From a quarter's tables. A home whose record is gone has no id, and cannot be listed."""
    esi_id = pl.col("meter_id").alias("esi_id")
    participants = tables.enrolled.select("month", esi_id).drop_nulls().unique().sort("month", "esi_id")
    events = (
        tables.deployed.select(event_date="date", start_time="start", stop_time="stop", esi_id=esi_id)
        .drop_nulls("esi_id")
        .unique()
        .sort("event_date", "start_time", "esi_id")
    )
    if odd := [name for name in participants["esi_id"].unique().sort() if not _ESI_ID.fullmatch(name)]:
        warn(
            f"ERCOT needs ESI IDs, and the ids of {len(odd):,} homes do not look like one: {listing(odd, 3)}"
        )
    if len(retailers := tables.enrolled["retailer"].unique().sort().to_list()) > 1:
        warn(f"each retailer reports by itself: give --retailer for one of {listing(retailers)}")
    return {"ercot_participants": participants, "ercot_events": events}
