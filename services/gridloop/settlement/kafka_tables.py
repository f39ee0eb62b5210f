"""The ledger and the bills of a system on Kafka, as tables that come in pieces."""

import tempfile
import zlib
from collections import defaultdict
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from operator import attrgetter
from pathlib import Path

import polars as pl

from gridloop.contracts import codec, topics
from gridloop.contracts.enrolment import Home
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.ledger import Postings
from gridloop.runtime.kafka.broker import Broker
from gridloop.runtime.kafka.enrolled import enrolment_history
from gridloop.runtime.kafka.follower import Follower
from gridloop.runtime.live.settings import COMMAND_WAIT_S
from gridloop.settlement.statements import RunningBills, ledger_table

_ROWS_IN_A_PIECE = 100_000


@dataclass(frozen=True)
class Selection:
    first_day: date
    last_day: date
    feeder: str | None

    def __post_init__(self) -> None:
        if self.first_day > self.last_day:
            raise InputError(f"--from {self.first_day} is after --to {self.last_day}")

    def has(self, postings: Postings) -> bool:
        return self.first_day <= postings.day <= self.last_day and self.feeder in (None, postings.feeder_id)


async def ledger_pieces(broker: Broker, chosen: Selection, scratch: Path) -> AsyncIterator[pl.DataFrame]:
    """Sorted by feeder, day, kind, revision, party and account. The first piece has only the columns.

    The topic has another order, so its records wait in a file in ``scratch``, and are read back by day.
    """
    yield ledger_table([])
    places: dict[tuple[str, date], list[tuple[int, int]]] = defaultdict(list)
    with tempfile.TemporaryFile(dir=scratch) as file:
        async for postings, value in _postings(broker, chosen):
            packed = zlib.compress(value, 1)
            places[postings.feeder_id, postings.day].append((file.tell(), len(packed)))
            file.write(packed)

        def read(offset: int, size: int) -> Postings:
            file.seek(offset)
            postings = codec.decode(zlib.decompress(file.read(size))).message
            assert isinstance(postings, Postings)
            return postings

        for day in sorted(places):
            for piece in _sorted_pieces([read(*place) for place in places[day]]):
                yield piece


def _sorted_pieces(of_one_day: list[Postings]) -> Iterator[pl.DataFrame]:
    """A piece holds whole revisions, so that sorting each sorts all."""
    order = attrgetter("kind", "revision")
    pieces: list[list[Postings]] = [[]]
    rows = 0
    for _, revision in groupby(sorted(of_one_day, key=order), key=order):
        if rows >= _ROWS_IN_A_PIECE:
            pieces.append([])
            rows = 0
        for postings in revision:
            pieces[-1].append(postings)
            rows += len(postings.parties) * len(postings.legs)
    for piece in pieces:
        yield ledger_table(piece).sort("kind", "revision", "party", "account")


async def bill_pieces(broker: Broker, chosen: Selection) -> AsyncIterator[pl.DataFrame]:
    """For each local month, with the id of each home that is still enrolled. A piece is a feeder's.

    The first is empty, and has the columns.
    """
    yield _with_home_ids(RunningBills("").table(), {})
    bills: dict[str, RunningBills] = {}
    async for postings, _ in _postings(broker, chosen):
        if postings.feeder_id not in bills:
            bills[postings.feeder_id] = RunningBills(postings.feeder_id)
        bills[postings.feeder_id].add(postings)
    accounts: dict[str, dict[str, str]] = {feeder_id: {} for feeder_id in bills}
    async for key, home in enrolment_history(broker, topics.HOMES, wait_s=COMMAND_WAIT_S):
        feeder_id, _, home_id = key.partition("/")
        if feeder_id not in accounts:
            continue
        if isinstance(home, Home):
            accounts[feeder_id][home_id] = home.account
        else:
            accounts[feeder_id].pop(home_id, None)
    for feeder_id in sorted(bills):
        yield _with_home_ids(bills.pop(feeder_id).table(), accounts.pop(feeder_id))


def _with_home_ids(bills: pl.DataFrame, accounts: dict[str, str]) -> pl.DataFrame:
    """A pseudonym that two homes have names neither."""
    columns = {"home_id": list(accounts), "party": list(accounts.values())}
    names = pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String)).unique("party", keep="none")
    table = bills.join(names, on="party", how="left", maintain_order="left")
    return table.select("feeder_id", "home_id", pl.exclude("feeder_id", "home_id"))


async def _postings(broker: Broker, chosen: Selection) -> AsyncIterator[tuple[Postings, bytes]]:
    """Each with its record's value."""
    async with Follower(broker, [topics.LEDGER], wait_s=COMMAND_WAIT_S) as follower:
        async for record in follower.history():
            if (message := record.message()) is None or record.value is None:
                warn(f"left out an unreadable record: partition {record.partition}, offset {record.offset}")
            elif isinstance(message, Postings) and chosen.has(message):
                yield message, record.value
