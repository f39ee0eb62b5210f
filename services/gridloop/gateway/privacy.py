"""A household's export and its erasure. ``docs/gateway.md`` says what each covers."""

from collections.abc import Iterable
from typing import Any

import msgspec
from msgspec import Struct

from gridloop.contracts import codec, topics
from gridloop.contracts.audit import Change, change_of
from gridloop.contracts.controls import Erasure, HomeControl
from gridloop.contracts.credentials import ALL_FEEDERS, Credential
from gridloop.contracts.enrolment import Home
from gridloop.contracts.erased import trace_of
from gridloop.contracts.events import EventShares
from gridloop.contracts.ledger import Postings
from gridloop.contracts.message import Batch, Message
from gridloop.contracts.registry import MESSAGE_TYPES
from gridloop.contracts.timegrid import DAY_S
from gridloop.gateway.bus import Refusal
from gridloop.gateway.core import Gateway
from gridloop.runtime.homes.directory import Directory

EXPORT_FORMAT = 1

_ABOUT_HOMES = [
    topic
    for topic in topics.TOPICS.values()
    if not topic.zone_wide and topic not in (topics.FEEDERS, topics.CREDENTIALS, topics.FEEDER_LIMITS)
]
_OF_ALL_ROWS = ("usual_kw",)
"""A sum over a batch, from which a home with few neighbours could work out theirs."""


class Export(Struct, frozen=True):
    """All that the topics hold about one home: by type of message, its own part of each."""

    format: int
    feeder_id: str
    home_id: str
    exported_at: int
    records: dict[str, list[dict[str, Any]]]


class Erased(Struct, frozen=True):
    account: str
    forget_at: int


async def export(gateway: Gateway, home: Home) -> Export:
    if gateway.exporting.locked():
        raise Refusal(429, "another export is running", retry_after_s=10)
    records: dict[str, list[dict[str, Any]]] = {}
    erased_at = gateway.state.directory.erased_at(home.feeder_id, home.home_id)
    async with gateway.exporting:
        async for message in gateway.bus.scan(home.feeder_id, _ABOUT_HOMES):
            dated = min(message.known_at, getattr(message, "interval_start", message.known_at))
            if dated > erased_at and (part := _part(message, home)) is not None:
                records.setdefault(str(message.__struct_config__.tag), []).append(part)
    records["credential"] = [_plain(client, "secret_hash") for client in gateway.state.clients_of(home)]
    links = gateway.state.invitations.of_home(home.feeder_id, home.home_id)
    records["invitation"] = [_plain(link, "secret_hash") for link in links if link.account == home.account]
    return Export(EXPORT_FORMAT, home.feeder_id, home.home_id, gateway.state.time.now(), records)


def _part(message: Message, home: Home) -> dict[str, Any] | None:
    if getattr(message, "home_id", None) == home.home_id:
        return _plain(message)
    if home.home_id in getattr(message, "home_ids", ()):
        if not isinstance(message, Batch):
            return _plain(message, "home_ids", "excerpt", "rows")
        row, columns = message.home_ids.index(home.home_id), message.columns()
        own = {name: column[row].tolist() for name, column in columns.items()}
        return _plain(message, "home_ids", *_OF_ALL_ROWS, *columns) | own
    if home.account in (parties := getattr(message, "parties", ())):
        if isinstance(message, EventShares):
            return _plain(message.of_party(home.account), "parties")
        if not isinstance(message, Postings):
            return _plain(message, "parties")
        row = parties.index(home.account)
        legs = {leg.account: int(leg.micro_usd[row]) for leg in message.legs}
        own = {"energy_kwh": float(message.energy_kwh[row]), "micro_usd": legs}
        return _plain(message, "parties", "legs", "energy_kwh") | own
    return None


def _plain(message: Message, *without: str) -> dict[str, Any]:
    fields = {name: value for name, value in msgspec.structs.asdict(message).items() if name not in without}
    plain: dict[str, Any] = msgspec.to_builtins(fields, enc_hook=codec.array_to_json)
    return plain


def without_erased(changes: Iterable[Change], directory: Directory) -> list[Change]:
    """Tombstones miss a change that was written during an erasure, and all of one that was cut short."""
    return [
        change
        for change in changes
        if change.home_id is None or change.known_at > directory.erased_at(change.feeder_id, change.home_id)
    ]


def leaving(home: Home, left: Home) -> list[Message]:
    """A record that was written for a later day must not bring the home back."""
    later = [msgspec.structs.replace(left, effective_from=home.effective_from)] * (home.due > left.due)
    return [left, *later]


async def erase(gateway: Gateway, client: Credential, home: Home) -> Erased:
    """What lets the caller try again, the home's record and its clients, goes last."""
    feeder_id, home_id, bus = home.feeder_id, home.home_id, gateway.bus
    header, open_days = gateway.header(feeder_id), gateway.state.feeder(feeder_id).tariff.open_days
    changes = [
        (topics.AUDIT, change.key)
        async for change in bus.scan(feeder_id, [topics.AUDIT])
        if isinstance(change, Change) and change.home_id == home_id
    ]
    # Services never act on a tombstone, so a blank record takes the place of the one in their saved state.
    blank = Home(**header, home_id=home_id, account=home.account, active=False, hvac=None)
    erasure = Erasure(**header, home_id=home_id, forget_at=header["known_at"] + (open_days + 3) * DAY_S)
    by = "the household" if client.home_id else client.client_id
    noted = msgspec.structs.replace(change_of(erasure, by), home_id=None, values={"account": home.account})
    await bus.publish([*leaving(home, blank), trace_of(erasure), erasure, noted])
    controls = [
        (topics.CONTROLS, f"{feeder_id}/{tag}/{home_id}")
        for tag, kind in MESSAGE_TYPES.items()
        if issubclass(kind, HomeControl)
    ]
    await bus.forget(feeder_id, [*changes, *controls])
    # Links go first, so that a sign-in which is being made is either seen below or finds its link gone.
    book = gateway.state.invitations
    if links := [(topics.CREDENTIALS, key) for key in book.keys(book.of_home(feeder_id, home_id))]:
        await bus.forget(ALL_FEEDERS, links)
    if clients := [(topics.CREDENTIALS, each.client_id) for each in gateway.state.clients_of(home)]:
        await bus.forget(ALL_FEEDERS, clients)
    await bus.forget(feeder_id, [(topics.HOMES, home.key)])
    return Erased(home.account, erasure.forget_at)
