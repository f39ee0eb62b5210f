"""What the monitor keeps of events from the ledger, for the gateway to read."""

from collections.abc import Iterator
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from gridloop.contracts.events import EventDelivery, EventShares, EventTerms
from gridloop.contracts.message import Message
from gridloop.events.listing import Status
from gridloop.events.rules import EventRules, OwnEvent
from gridloop.runtime.views.layout import Write, rank

Role = Literal["called", "control", "opted_out"]


class HomeEvent(Struct, kw_only=True):
    """An event as one household sees it."""

    event_id: str
    cause: Literal["scheduled", "peak", "emergency", "price"]
    status: Status
    start: int
    end: int
    note: str = ""
    setback_c: float | None = None
    precool_from: int | None = None
    precool_c: float = 0.0
    back_at: Annotated[int | None, Meta(description="When the home returns to normal.")] = None
    role: Annotated[Role, Meta(description="Nothing is asked of a control home.")] = "called"
    earned_usd: Annotated[float | None, Meta(description="Null until it is measured.")] = None
    saved_kwh: float | None = None


def home_event(event_id: str, terms: EventTerms, status: Status, role: Role) -> HomeEvent:
    return HomeEvent(
        event_id=event_id,
        cause=terms.cause,
        status=status,
        start=terms.start,
        end=terms.end,
        note=terms.note,
        setback_c=terms.setback_c,
        precool_c=terms.precool_c if terms.precool_minutes else 0.0,
        role=role,
    )


def deliveries_view(event_id: str) -> str:
    return f"event/{event_id}"


def account_view(feeder_id: str, account: str) -> str:
    return f"account-events/{feeder_id}/{account}"


def own_events_view(feeder_id: str) -> str:
    return f"own-events/{feeder_id}"


def account_own_events_view(feeder_id: str, account: str) -> str:
    return f"account-own-events/{feeder_id}/{account}"


def writes(message: Message, rules: EventRules) -> Iterator[Write]:
    """Of a record of the ledger. A later revision outranks an earlier, so a repeat changes nothing."""
    feeder_id = message.feeder_id
    if isinstance(message, EventDelivery):
        yield Write("keep", deliveries_view(message.event_id), feeder_id, _cell(message.revision, message))
    elif isinstance(message, EventShares):
        for row, party in enumerate(message.parties):
            event = home_event(message.event_id, message.terms, "ended", message.roles[row])
            event.earned_usd, event.saved_kwh = message.earned_usd[row], message.saved_kwh[row]
            yield Write(
                "keep", account_view(feeder_id, party), event.event_id, _cell(message.revision, event)
            )
    for own in filter(None, (rule.own_event(message) for rule in rules.values())):
        name, cell = f"{own.retailer}/{own.started_at}", _cell(own.ended_at or 0, own._replace(parties=()))
        yield Write("keep", own_events_view(feeder_id), name, cell)
        for party in own.parties:
            yield Write("keep", account_own_events_view(feeder_id, party), name, cell)


def read_deliveries(cells: dict[str, str]) -> list[EventDelivery]:
    return [msgspec.json.decode(_text(cell), type=EventDelivery) for cell in cells.values()]


def read_home_events(cells: dict[str, str]) -> list[HomeEvent]:
    return [msgspec.json.decode(_text(cell), type=HomeEvent) for cell in cells.values()]


def read_own_events(cells: dict[str, str]) -> list[OwnEvent]:
    return [msgspec.json.decode(_text(cell), type=OwnEvent) for cell in cells.values()]


def _cell(revision: int, value: object) -> str:
    return rank(revision) + msgspec.json.encode(value).decode()


def _text(cell: str) -> str:
    return cell.partition("|")[2]
