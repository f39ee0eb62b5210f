"""``gridloop limit``: change a live feeder's limit."""

from datetime import datetime
from typing import Annotated

import typer

from gridloop.contracts import timegrid
from gridloop.contracts.errors import InputError
from gridloop.terminal.live_options import COMMAND_WAIT_S, Config, Kafka, TopicPrefix, broker_of, complete
from gridloop.terminal.options import Json
from gridloop.terminal.output import print_json


def _moment(text: str) -> int:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None or not 1970 < moment.year < 2200:
        raise typer.BadParameter(f"{text!r} is not a time with its zone, such as 2027-06-01T05:00Z")
    return int(moment.timestamp())


EffectiveFrom = Annotated[
    int | None,
    typer.Option(
        parser=_moment, metavar="TIME", help="Such as 2027-06-01T05:00Z. Default: the next decision."
    ),
]


def register(app: typer.Typer) -> None:
    app.command()(limit)


def limit(
    feeder: Annotated[str, typer.Argument(metavar="FEEDER", help="The feeder's id.")],
    limit_kw: Annotated[float | None, typer.Argument(metavar="[KW]", help="Its new limit.")] = None,
    clear: Annotated[
        bool, typer.Option("--clear", help="Go back to the limit in the feeder's record.")
    ] = False,
    kafka: Kafka = None,
    effective_from: EffectiveFrom = None,
    changed_by: Annotated[str, typer.Option("--by", metavar="NAME", help="Who gives the order.")] = "",
    topic_prefix: TopicPrefix = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Change a feeder's limit. Where the network service sets a lower one, that holds.

    Example: gridloop limit oak-street 1200 --kafka 127.0.0.1:9092
    """
    if clear == (limit_kw is not None):
        raise InputError("give either a limit in kW or --clear")
    if limit_kw is not None and not 0 <= limit_kw <= 1e9:
        raise InputError(f"{limit_kw} is not a limit from 0 to 1,000,000,000 kW")
    broker = broker_of(kafka, topic_prefix, config)
    from gridloop.contracts.audit import change_of
    from gridloop.contracts.controls import OperatorLimit
    from gridloop.contracts.topics import FEEDERS
    from gridloop.runtime.kafka.clock import system_time
    from gridloop.runtime.kafka.enrolled import read_enrolled
    from gridloop.runtime.kafka.publisher import Publisher

    async def work() -> OperatorLimit:
        feeders = await read_enrolled(broker, FEEDERS, wait_s=COMMAND_WAIT_S)
        if feeder not in feeders:
            known = ", ".join(sorted(feeders)[:10]) or "none"
            raise InputError(f"no feeder {feeder!r} is enrolled; among those that are: {known}")
        order = OperatorLimit(
            writer="operator",
            known_at=await system_time(broker, COMMAND_WAIT_S),
            feeder_id=feeder,
            effective_from=effective_from or 0,
            changed_by=changed_by,
            limit_kw=limit_kw,
        )
        async with Publisher(broker, wait_s=COMMAND_WAIT_S) as publisher:
            await publisher.publish([order, change_of(order, changed_by or "gridloop limit")])
        return order

    order = complete(work())
    if as_json:
        print_json({"feeder_id": feeder, "limit_kw": limit_kw, "from": timegrid.iso(order.due)})
    else:
        what = "the limit in its record" if limit_kw is None else f"a limit of {limit_kw:,.10g} kW"
        print(f"{feeder} has {what} in each interval not yet decided, from {timegrid.iso(order.due)}.")
