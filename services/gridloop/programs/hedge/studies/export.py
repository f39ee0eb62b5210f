"""A quarter's enrolled meters and events, which Texas retailers report under 16 TAC 25.186."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl
from msgspec import Struct
from msgspec.structs import asdict

from gridloop.contracts import topics
from gridloop.contracts.audit import Change
from gridloop.contracts.enrolment import Home
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.message import Message
from gridloop.contracts.timegrid import zone
from gridloop.feeds.tables.export import write_table
from gridloop.feeds.tables.table import listing
from gridloop.programs.hedge.delivery.tables import LEDGER_RECORDS, HedgeTables, hedge_tables
from gridloop.programs.hedge.studies.ercot_form import Enrolled, enrolled_since, ercot_tables, months_enrolled
from gridloop.replay.output import read_summary

if TYPE_CHECKING:
    from gridloop.runtime.kafka.broker import Broker

_ALSO_CALLED = ("market",)


class Counts(Struct, frozen=True):
    meters: int
    events: int
    deployments: int
    format: int = 1


def months_of(quarter: str) -> list[str]:
    if not (found := re.fullmatch(r"([0-9]{4})[- ]?Q([1-4])", quarter.strip().upper())):
        raise InputError(f"--quarter takes a year and a quarter, such as 2019Q3, not {quarter!r}")
    return [f"{found[1]}-{3 * int(found[2]) - back:02d}" for back in (2, 1, 0)]


def from_replay(folder: Path) -> HedgeTables:
    if "hedge" not in read_summary(folder).get("programs", ()):
        raise InputError(
            "holds no hedge; it is written by gridloop replay --programs hedge --out", file=folder
        )
    tables = []
    for name, empty in hedge_tables([], [])._asdict().items():
        file = folder / f"hedge_{name}.parquet"
        try:
            with file.open("rb") as stream:
                tables.append(pl.read_parquet(stream).select(empty.columns).cast(empty.schema))
        except OSError as error:
            cause = (
                f"cannot be read: {error.strerror}; it is written by gridloop replay --programs hedge --out"
            )
            raise InputError(cause, file=file) from None
        except pl.exceptions.PolarsError:
            raise InputError("is not the table that a replay writes under this name", file=file) from None
    return HedgeTables(*tables)


async def from_topics(broker: "Broker", months: list[str], timezone: str) -> HedgeTables:
    from gridloop.runtime.kafka.follower import Follower

    ledger: list[Message] = []
    changes: list[Change] = []
    homes: dict[tuple[str, str], Home] = {}
    async with Follower(broker, [topics.HOMES, topics.AUDIT, topics.LEDGER], wait_s=0) as follower:
        async for record in follower.history():
            if isinstance(message := record.message(), Home):
                homes[message.feeder_id, message.account] = message
            elif isinstance(message, LEDGER_RECORDS):
                ledger.append(message)
            elif isinstance(message, Change) and message.what == "home":
                changes.append(message)
    return with_other_programs(
        hedge_tables(ledger, homes.values()), homes.values(), changes, months, timezone
    )


def with_other_programs(
    tables: HedgeTables, homes: Iterable[Home], changes: Iterable[Change], months: list[str], timezone: str
) -> HedgeTables:
    """Add the homes that only scheduled events call. The ledger has no list of them, but the audit has."""
    history: dict[str, list[Enrolled]] = {}
    for change in sorted(changes, key=lambda change: change.change_id):
        record = enrolled_since(change.values, change.known_at, _ALSO_CALLED)
        history.setdefault(f"{change.feeder_id}/{change.home_id}", []).append(record)
    rows: list[tuple[str, ...]] = []
    for home in {home.key: home for home in homes}.values():
        records = [*history.get(home.key, ()), enrolled_since(asdict(home), home.known_at, _ALSO_CALLED)]
        rows += months_enrolled(home, records, months, timezone)
    enrolled = pl.concat([tables.enrolled, pl.DataFrame(rows, tables.enrolled.schema, orient="row")])
    return tables._replace(enrolled=enrolled.unique().sort("month", "feeder_id", "meter_id", "account"))


def select(tables: HedgeTables, months: list[str], retailer: str | None, timezone: str) -> HedgeTables:
    """An event belongs to the month in which it starts."""
    zone(timezone)
    ends = tables.events.select("event_id", "end_utc")
    if retailer is not None:
        if retailer not in (known := tables.enrolled["retailer"].unique().sort().to_list()):
            raise InputError(
                f"no home is enrolled with {retailer!r}; the retailers are {listing(known) or 'none'}"
            )
        tables = HedgeTables(*(table.filter(pl.col("retailer") == retailer) for table in tables))
    enrolled = tables.enrolled.filter(pl.col("month").is_in(months))
    if enrolled.is_empty():
        others = listing(tables.enrolled["month"].unique().sort().to_list()) or "no month"
        raise InputError(
            f"no home is on the hedge from {months[0]} to {months[-1]}; there are homes in {others}"
        )

    def local(column: str, form: str) -> pl.Expr:
        return pl.col(column).dt.convert_time_zone(timezone).dt.strftime(form)

    in_quarter = local("start_utc", "%Y-%m").is_in(months)
    events = tables.events.filter(in_quarter)
    deployed = (
        tables.deployed.filter(in_quarter)
        .join(ends, on="event_id", how="left", maintain_order="left")
        .with_columns(
            date=local("start_utc", "%Y-%m-%d"),
            start=local("start_utc", "%H:%M"),
            stop=local("end_utc", "%H:%M"),
        )
    )
    if unsettled := deployed.filter(pl.col("end_utc").is_null())["event_id"].unique().sort().to_list():
        warn(
            f"events that are not yet settled have no stop time; export again later: {listing(unsettled, 3)}"
        )
    if gone := enrolled.filter(pl.col("meter_id").is_null())["account"].n_unique():
        warn(f"{gone:,} accounts have no meter id, because their homes' records are gone")
    return HedgeTables(events, enrolled, deployed)


def write_quarter(tables: HedgeTables, folder: Path) -> Counts:
    for name, table in (tables._asdict() | ercot_tables(tables)).items():
        write_table(table, folder / f"{name}.csv")
    meters = tables.enrolled.n_unique(["feeder_id", "account"])
    return Counts(meters, tables.events.height, tables.deployed.height)
