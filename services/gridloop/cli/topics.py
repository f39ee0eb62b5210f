"""``gridloop topics``: create the topics, and look into them."""

from contextlib import suppress
from typing import Annotated, Literal

import typer

from gridloop.contracts import timegrid, topics
from gridloop.contracts.errors import InputError
from gridloop.terminal.live_options import Config, Kafka, TopicPrefix, broker_of, complete
from gridloop.terminal.options import Json
from gridloop.terminal.output import print_json, print_table, remark

Feeder = Annotated[str | None, typer.Option(metavar="ID", help="Only this feeder's.")]


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Create and read the Kafka topics.\n\nExample: gridloop topics create --kafka 127.0.0.1:9092",
        no_args_is_help=True,
    )
    group.command()(create)
    group.command()(follow)
    group.command()(rejected)
    app.add_typer(group, name="topics")


def create(
    kafka: Kafka = None,
    partitions: Annotated[
        int | None, typer.Option(min=1, max=1000, metavar="N", help="Of every topic (6). Fixed for good.")
    ] = None,
    replication: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Copies of each partition (3, or one per broker).")
    ] = None,
    retention_days: Annotated[
        int | None, typer.Option(min=1, max=36_500, metavar="N", help="Of topics not kept for ever (14).")
    ] = None,
    topic_prefix: TopicPrefix = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Create the topics that are missing. Exits with 1 if one that exists has other settings than it should.

    Example: gridloop topics create --kafka 127.0.0.1:9092 --partitions 12
    """
    broker = broker_of(kafka, topic_prefix, config)
    from gridloop.runtime.kafka.topics import create_topics

    report = complete(create_topics(broker, partitions, replication, retention_days))
    if as_json:
        print_json(report)
    else:
        print(
            f"Created {len(report.created)} topics and found {len(report.existing)}, "
            f"for {report.partitions} partitions and a replication of {report.replication}."
        )
        if report.mismatches:
            rows = [(m.topic, m.setting, m.found, m.wanted) for m in report.mismatches]
            print_table(("topic", "setting", "found", "wanted"), rows)
    if report.mismatches:
        remark(f"error: {len(report.mismatches)} settings do not match; no existing topic was changed")
        raise typer.Exit(1)


def follow(
    topic: Annotated[str, typer.Argument(metavar="TOPIC", help="Without its prefix, such as prices.")],
    kafka: Kafka = None,
    from_start: Annotated[bool, typer.Option("--from-start", help="Begin with the oldest record.")] = False,
    no_wait: Annotated[bool, typer.Option("--no-wait", help="Show all that is there now, and end.")] = False,
    count: Annotated[int | None, typer.Option(min=1, metavar="N", help="End after this many.")] = None,
    feeder: Feeder = None,
    kind: Annotated[
        str | None, typer.Option("--type", metavar="TYPE", help="Only this type. Marks show only as: mark.")
    ] = None,
    topic_prefix: TopicPrefix = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Show a topic's committed messages as they come, one to a line, until Ctrl-C.

    With --json and no --count it is as with --no-wait, for it prints one object at the end.

    Example: gridloop topics follow prices --type local-price --kafka 127.0.0.1:9092
    """
    broker = broker_of(kafka, topic_prefix, config)
    from gridloop.contracts.registry import MESSAGE_TYPES
    from gridloop.runtime.kafka.follower import Follower
    from gridloop.runtime.kafka.readable import fields_of, line_of
    from gridloop.runtime.live.settings import COMMAND_WAIT_S

    chosen = _topic(topic.removeprefix(broker.settings.topic_prefix))
    kinds = [name for name, k in MESSAGE_TYPES.items() if getattr(k, "topic", chosen) is chosen]
    if kind and kind not in kinds:
        raise InputError(f"{chosen.name} has no type {kind!r}; it has {', '.join(kinds)}")
    no_wait |= as_json and count is None
    collected = []

    async def work() -> None:
        start: Literal["beginning", "end"] = "beginning" if from_start or no_wait else "end"
        shown, partitions = 0, [0] if chosen.zone_wide else None
        wait_s = COMMAND_WAIT_S if no_wait else None
        async with Follower(broker, [chosen], start, partitions, wait_s=wait_s) as follower:
            async for record in follower.history() if no_wait else follower:
                fields = fields_of(record)
                if (fields.get("type") != kind) if kind else (fields.get("type") == "mark"):
                    continue
                if feeder and not chosen.zone_wide and fields.get("feeder_id") != feeder:
                    continue
                if as_json:
                    collected.append(
                        {"partition": record.partition, "offset": record.offset, "message": fields}
                    )
                else:
                    print(line_of(record), flush=True)
                if (shown := shown + 1) == count:
                    return

    with suppress(KeyboardInterrupt):
        complete(work())
    if as_json:
        print_json({"topic": chosen.name, "records": collected})


def rejected(
    kafka: Kafka = None,
    last: Annotated[int, typer.Option(min=1, metavar="N", help="How many of the newest to list.")] = 50,
    topic: Annotated[str | None, typer.Option(metavar="NAME", help="Only those that came on this.")] = None,
    feeder: Feeder = None,
    topic_prefix: TopicPrefix = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """List the messages that services refused, with their reasons. Each reader refuses for itself.

    Example: gridloop topics rejected --topic bids --kafka 127.0.0.1:9092
    """
    broker = broker_of(kafka, topic_prefix, config)
    from gridloop.monitor.rejections import newest_rejections
    from gridloop.runtime.kafka.readable import printable

    total, newest = complete(
        newest_rejections(broker, last, on=topic and _topic(topic).name, feeder_id=feeder)
    )
    if as_json:
        print_json({"total": total, "rejections": [rejection for _, rejection in newest]})
        return
    for written_at, r in newest:
        more = f" and {r.rows - 3:,} more" if r.rows > 3 else ""
        about = f" ({', '.join(r.home_ids[:3])}{more})" if r.rows else f" {r.excerpt[:80]}" * bool(r.excerpt)
        where = f"{r.writer} on {r.on}" + f" for {r.feeder_id}" * bool(r.feeder_id)
        print(printable(f"{timegrid.iso(int(written_at))}  {where}: {r.reason}{about}"))
    remark(f"{len(newest):,} of {total:,} rejections" if total else "Nothing has been rejected.")


def _topic(name: str) -> topics.Topic:
    if name not in topics.TOPICS:
        raise InputError(f"there is no topic {name!r}; there are {', '.join(topics.TOPICS)}")
    return topics.TOPICS[name]
