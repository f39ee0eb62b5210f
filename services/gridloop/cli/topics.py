"""``gridloop topics``: create the topics, and look into them."""

from typing import Annotated

import typer

from gridloop.cli.live_options import Config, Kafka, TopicPrefix, broker_of, complete
from gridloop.cli.options import Json
from gridloop.cli.output import print_json, print_table, remark


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Create and read the Kafka topics.\n\nExample: gridloop topics create --kafka 127.0.0.1:9092",
        no_args_is_help=True,
    )
    group.command()(create)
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
