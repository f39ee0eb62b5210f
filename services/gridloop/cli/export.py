"""``gridloop export``: the ledger and the bills of a system on Kafka, as files."""

from collections.abc import AsyncIterator
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridloop.contracts.errors import warn
from gridloop.terminal.live_options import Config, Kafka, TopicPrefix, broker_of, complete
from gridloop.terminal.options import From, Json, To, a_file
from gridloop.terminal.output import print_json

if TYPE_CHECKING:
    import polars as pl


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
    from gridloop.settlement.kafka_tables import Selection, ledger_pieces

    chosen = Selection(first_day or date.min, last_day or date.max, feeder)
    _write(ledger_pieces(broker, chosen, scratch=out.parent), out, as_json)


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
    from gridloop.settlement.kafka_tables import Selection, bill_pieces

    chosen = Selection(first_day or date.min, last_day or date.max, feeder)
    _write(bill_pieces(broker, chosen), out, as_json)


def _write(pieces: "AsyncIterator[pl.DataFrame]", out: Path, as_json: bool) -> None:
    from gridloop.feeds.tables.export import write_pieces

    rows = complete(write_pieces(pieces, out))
    if not rows:
        warn("the ledger has no such entries; a day is first posted once it has ended")
    if as_json:
        print_json({"file": str(out), "rows": rows})
    else:
        print(f"Wrote {rows:,} rows to {out}.")
