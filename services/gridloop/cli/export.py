"""``gridloop export``: the ledger and the bills of a system on Kafka, as files."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridloop.contracts import topics
from gridloop.contracts.errors import InputError, warn
from gridloop.terminal.live_options import COMMAND_WAIT_S, Config, Kafka, TopicPrefix, broker_of, complete
from gridloop.terminal.options import From, Json, To, a_file
from gridloop.terminal.output import print_json

if TYPE_CHECKING:
    import polars as pl

    from gridloop.contracts.ledger import Postings
    from gridloop.runtime.kafka.broker import Broker

Out = Annotated[
    Path, typer.Option(metavar="FILE", callback=a_file, help="Its name ends in .csv, .csv.gz or .parquet.")
]
Feeder = Annotated[str | None, typer.Option(metavar="ID", help="Only this feeder's.")]


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Write the ledger or the bills to a file.\n\nExample: gridloop export bills --out bills.csv",
        no_args_is_help=True,
    )
    group.command()(ledger)
    group.command()(bills)
    app.add_typer(group, name="export")


def ledger(
    out: Out,
    kafka: Kafka = None,
    first_day: From = None,
    last_day: To = None,
    feeder: Feeder = None,
    topic_prefix: TopicPrefix = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Write every committed ledger entry, with homes under their pseudonyms. Debits are positive.

    Example: gridloop export ledger --from 2027-06-01 --to 2027-06-30 --out june.parquet --kafka HOST:PORT
    """
    broker = broker_of(kafka, topic_prefix, config)
    from gridloop.settlement.statements import ledger_table

    table = ledger_table(complete(_postings(broker, first_day, last_day, feeder)))
    _write(table.sort("feeder_id", "day", "kind", "revision", "party", "account"), out, as_json)


def bills(
    out: Out,
    kafka: Kafka = None,
    first_day: From = None,
    last_day: To = None,
    feeder: Feeder = None,
    topic_prefix: TopicPrefix = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Write each home's bill for each local month, as the ledger stands now.

    Example: gridloop export bills --from 2027-06-01 --to 2027-06-30 --out june.csv --kafka HOST:PORT
    """
    broker = broker_of(kafka, topic_prefix, config)
    import polars as pl

    from gridloop.contracts.enrolment import Home
    from gridloop.runtime.kafka.enrolled import read_enrolled
    from gridloop.settlement.statements import ledger_table, monthly_bills

    table = monthly_bills(ledger_table(complete(_postings(broker, first_day, last_day, feeder))))
    homes = complete(read_enrolled(broker, topics.HOMES, wait_s=COMMAND_WAIT_S)).values()
    names = pl.DataFrame(
        [(home.feeder_id, home.account, home.home_id) for home in homes if isinstance(home, Home)],
        schema=dict.fromkeys(("feeder_id", "party", "home_id"), pl.String),
        orient="row",
    ).unique(["feeder_id", "party"], keep="none")
    table = table.join(names, on=("feeder_id", "party"), how="left", maintain_order="left")
    _write(table.select("feeder_id", "home_id", pl.exclude("feeder_id", "home_id")), out, as_json)


async def _postings(
    broker: "Broker", first_day: date | None, last_day: date | None, feeder: str | None
) -> "list[Postings]":
    from gridloop.contracts.ledger import Postings
    from gridloop.runtime.kafka.follower import Follower

    first_day, last_day = first_day or date.min, last_day or date.max
    if first_day > last_day:
        raise InputError(f"--from {first_day} is after --to {last_day}")
    postings = []
    async with Follower(broker, [topics.LEDGER], wait_s=COMMAND_WAIT_S) as follower:
        async for record in follower.history():
            if (message := record.message()) is None:
                warn(f"left out an unreadable record: partition {record.partition}, offset {record.offset}")
            elif (
                isinstance(message, Postings)
                and first_day <= message.day <= last_day
                and feeder in (None, message.feeder_id)
            ):
                postings.append(message)
    return postings


def _write(table: "pl.DataFrame", out: Path, as_json: bool) -> None:
    from gridloop.feeds.tables.export import write_table

    write_table(table, out)
    if table.is_empty():
        warn("the ledger has no such entries; a day is first posted once it has ended")
    if as_json:
        print_json({"file": str(out), "rows": table.height})
    else:
        print(f"Wrote {table.height:,} rows to {out}.")
