"""``gridloop limit``: change a live feeder's limit."""

from typing import Annotated

import typer

from gridloop.contracts import timegrid
from gridloop.contracts.errors import InputError
from gridloop.terminal.live_options import Config, EffectiveFrom, Kafka, TopicPrefix, broker_of, complete
from gridloop.terminal.options import Json
from gridloop.terminal.output import print_json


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
    from gridloop.enrolment.live import order_limit

    order = complete(
        order_limit(broker, feeder, limit_kw, effective_from=effective_from or 0, changed_by=changed_by)
    )
    if as_json:
        print_json({"feeder_id": feeder, "limit_kw": limit_kw, "from": timegrid.iso(order.due)})
    else:
        what = "the limit in its record" if limit_kw is None else f"a limit of {limit_kw:,.10g} kW"
        print(f"{feeder} has {what} in each interval not yet decided, from {timegrid.iso(order.due)}.")
