"""The ledger and the bills of a system on Kafka, as tables."""

from datetime import date

import polars as pl

from gridloop.contracts import topics
from gridloop.contracts.enrolment import Home
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.ledger import Postings
from gridloop.runtime.kafka.broker import Broker
from gridloop.runtime.kafka.enrolled import read_enrolled
from gridloop.runtime.kafka.follower import Follower
from gridloop.runtime.live.settings import COMMAND_WAIT_S
from gridloop.settlement.statements import ledger_table, monthly_bills


async def read_ledger(
    broker: Broker, first_day: date | None, last_day: date | None, feeder: str | None
) -> pl.DataFrame:
    table = ledger_table(await _postings(broker, first_day, last_day, feeder))
    return table.sort("feeder_id", "day", "kind", "revision", "party", "account")


async def read_bills(
    broker: Broker, first_day: date | None, last_day: date | None, feeder: str | None
) -> pl.DataFrame:
    """For each local month, with the id of each home that is still enrolled."""
    table = monthly_bills(ledger_table(await _postings(broker, first_day, last_day, feeder)))
    homes = (await read_enrolled(broker, topics.HOMES, wait_s=COMMAND_WAIT_S)).values()
    names = pl.DataFrame(
        [(home.feeder_id, home.account, home.home_id) for home in homes if isinstance(home, Home)],
        schema=dict.fromkeys(("feeder_id", "party", "home_id"), pl.String),
        orient="row",
    ).unique(["feeder_id", "party"], keep="none")
    table = table.join(names, on=("feeder_id", "party"), how="left", maintain_order="left")
    return table.select("feeder_id", "home_id", pl.exclude("feeder_id", "home_id"))


async def _postings(
    broker: Broker, first_day: date | None, last_day: date | None, feeder: str | None
) -> list[Postings]:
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
