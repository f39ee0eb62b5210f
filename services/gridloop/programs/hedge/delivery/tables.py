"""The ledger's record of the hedge as tables: events, enrolled meters, and the meters in each event."""

from collections.abc import Iterable
from typing import NamedTuple

import polars as pl

from gridloop.contracts.enrolment import Home
from gridloop.contracts.events import EventDelivery, EventShares
from gridloop.contracts.hedge_messages import HedgeDelivery, HedgeDeployment, HedgeEnrolment, event_id
from gridloop.contracts.message import Message, of_kind
from gridloop.contracts.timegrid import HOUR_S
from gridloop.events.totals import whole_event

LEDGER_RECORDS = (HedgeDelivery, HedgeDeployment, HedgeEnrolment, EventDelivery, EventShares)
_ESTIMATES = ("removed_kwh", "recovered_kwh", "value_usd")
_TIMES = ("start_utc", "end_utc", "measured_until_utc")


def _schema(*groups: tuple[type[pl.DataType], str]) -> pl.Schema:
    return pl.Schema({name: kind() for kind, names in groups for name in names.split()})


_EVENTS = _schema(
    (pl.String, "event_id feeder_id retailer"),
    (pl.Date, "day"),
    (pl.Int64, " ".join(_TIMES)),
    (pl.Float64, "hours cooling_degree_hours"),
    (pl.String, "cause reason status baseline"),
    (pl.Int64, "revision homes_called control_homes homes"),
    *((pl.Float64, f"{name} {name}_error") for name in _ESTIMATES),
    (pl.Float64, "credit_usd removed_kwh_per_home recovered_kwh_per_home"),
)
_ENROLLED = _schema((pl.String, "month feeder_id retailer account meter_id"))
_DEPLOYED = _schema((pl.String, "event_id feeder_id retailer account meter_id"), (pl.Int64, "start_utc"))


class HedgeTables(NamedTuple):
    """A meter's id is its home's. It is empty where the home's record is gone."""

    events: pl.DataFrame
    enrolled: pl.DataFrame
    deployed: pl.DataFrame


def latest_deliveries(ledger: Iterable[Message]) -> list[HedgeDelivery]:
    deliveries = (message for message in ledger if isinstance(message, HedgeDelivery))
    latest = {each.event_id: each for each in sorted(deliveries, key=lambda each: each.revision)}
    return sorted(latest.values(), key=lambda each: (each.started_at, each.event_id))


def hedge_tables(ledger: list[Message], homes: Iterable[Home]) -> HedgeTables:
    meter_of = {(home.feeder_id, home.account): home.home_id for home in homes}
    enrolled, deployed = [], []
    for message in ledger:
        if isinstance(message, HedgeEnrolment | HedgeDeployment):
            feeder, retailer = message.feeder_id, message.retailer
            rows = [(feeder, retailer, party, meter_of.get((feeder, party))) for party in message.parties]
            if isinstance(message, HedgeEnrolment):
                enrolled += [(f"{message.day:%Y-%m}", *row) for row in rows]
            else:
                event = event_id(feeder, retailer, message.started_at)
                deployed += [(event, *row, message.started_at) for row in rows]
        elif isinstance(message, EventShares):
            feeder, event = message.feeder_id, f"{message.feeder_id}/{message.event_id}"
            deployed += [
                (event, feeder, retailer, party, meter_of.get((feeder, party)), message.terms.start)
                for party, retailer, role in zip(
                    message.parties, message.retailers, message.roles, strict=True
                )
                if role == "called"
            ]
    scheduled = sorted(of_kind(ledger, EventDelivery), key=lambda each: each.revision)
    latest = {(each.terms.start, each.feeder_id, each.event_id): each for each in scheduled}
    event_rows = [
        *map(_event_row, latest_deliveries(ledger)),
        *(_scheduled_row(latest[k]) for k in sorted(latest)),
    ]
    events = pl.DataFrame(event_rows, _EVENTS).sort("start_utc", maintain_order=True)
    return HedgeTables(
        events.with_columns(map(_utc, _TIMES)),
        pl.DataFrame(enrolled, _ENROLLED, orient="row")
        .unique()
        .sort("month", "feeder_id", "meter_id", "account"),
        pl.DataFrame(deployed, _DEPLOYED, orient="row")
        .unique()
        .sort("start_utc", "event_id", "meter_id", "account")
        .with_columns(_utc("start_utc")),
    )


def _utc(column: str) -> pl.Expr:
    return (pl.col(column) * 1_000_000).cast(pl.Datetime("us", "UTC"))


def _event_row(delivery: HedgeDelivery) -> dict[str, object]:
    row = {name: getattr(delivery, name, None) for name in _EVENTS}
    row |= zip(_TIMES, (delivery.started_at, delivery.ended_at, delivery.measured_until), strict=True)
    row["hours"] = round((delivery.ended_at - delivery.started_at) / HOUR_S, 4)
    if found := delivery.measurement:
        row |= {"baseline": found.baseline, "homes": found.homes, "credit_usd": found.credit_usd}
        for name in _ESTIMATES:
            estimate = getattr(found, name)
            row |= {name: estimate.value, f"{name}_error": estimate.standard_error}
        row["removed_kwh_per_home"] = round(found.removed_kwh.value / found.homes, 4)
        row["recovered_kwh_per_home"] = round(found.recovered_kwh.value / found.homes, 4)
    return row


def _scheduled_row(delivery: EventDelivery) -> dict[str, object]:
    """It has no figures per home, for its depth differs from that of the response which they fit."""
    terms = delivery.terms
    row = {name: getattr(delivery, name, None) for name in _EVENTS}
    row |= zip(_TIMES, (terms.start, terms.end, terms.measured_until), strict=True)
    row |= {
        "event_id": f"{delivery.feeder_id}/{delivery.event_id}",
        "retailer": terms.retailer,
        "hours": round((terms.end - terms.start) / HOUR_S, 4),
        "cause": terms.cause,
        "reason": terms.note,
    }
    if delivery.measured and (whole := whole_event([delivery])):
        row |= {"baseline": delivery.measured[0].baseline, "homes": whole.homes_measured}
        for name in _ESTIMATES:
            estimate = getattr(whole, name)
            row |= {name: estimate.value, f"{name}_error": estimate.standard_error}
    return row
