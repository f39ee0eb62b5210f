"""``gridloop events``: schedule, change, cancel and follow events across feeders."""

from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from gridloop.contracts import timegrid
from gridloop.contracts.errors import InputError, warn
from gridloop.terminal.live_options import Config, Kafka, TopicPrefix, broker_of, complete
from gridloop.terminal.options import Json
from gridloop.terminal.output import print_json

if TYPE_CHECKING:
    from gridloop.contracts.ledger import Estimate
    from gridloop.events.listing import FleetEvent
    from gridloop.events.rules import EventRules

T = TypeVar("T")
_BY = "gridloop events"


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


EventId = Annotated[str, typer.Argument(metavar="ID", help="The event's id, which you choose.")]
Start = Annotated[str, _option("TIME", "Such as 2027-08-10T15:00-05:00, or with --timezone.")]
End = Annotated[str, _option("TIME", "When the release of homes begins.")]
Zone = Annotated[str | None, _option("ZONE", "For times that name no offset, such as America/Chicago.")]
Retailer = Annotated[str | None, _option("NAME", "Only this retailer's homes.")]
Point = Annotated[str | None, _option("NAME", "Only feeders at this settlement point.", "--point")]
Feeders = Annotated[list[str] | None, _option("ID", "Only this feeder. It can be repeated.", "--feeder")]
Setback = Annotated[float | None, _option("°C", "How far thermostats are set back (2).")]
Release = Annotated[int | None, _option("N", "Homes go back evenly over this time (60).")]
Value = Annotated[float | None, _option("USD", "The worth of 1 kW less, beside wholesale prices (0).")]
Fallback = Annotated[float | None, _option("USD", "For each called home that has no baseline (0).")]
Note = Annotated[str | None, _option("TEXT", "Shown to households.")]
By = Annotated[str, _option("NAME", "Who gives the order.", "--by")]


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        no_args_is_help=True,
        help="Schedule events across feeders, and see what they delivered.\n\nExample: gridloop events list",
    )
    for command in (schedule, cancel, emergency, show):
        group.command()(command)
    group.command("list")(list_events)
    app.add_typer(group, name="events")


def schedule(
    event_id: EventId,
    start: Start,
    end: End,
    timezone: Zone = None,
    retailer: Retailer = None,
    point: Point = None,
    feeders: Feeders = None,
    setback_c: Setback = None,
    precool_minutes: Annotated[int | None, _option("N", "How long homes cool ahead (0).")] = None,
    precool_c: Annotated[float | None, _option("°C", "How far they cool ahead (1).")] = None,
    release_minutes: Release = None,
    recovery_minutes: Annotated[int | None, _option("N", "Measured after the last release (120).")] = None,
    notice_minutes: Annotated[int | None, _option("N", "Tell households this long before (at once).")] = None,
    control_share: Annotated[float | None, _option("SHARE", "Homes held back to measure by (0.1).")] = None,
    value_usd_kw: Value = None,
    credit_share: Annotated[float | None, _option("SHARE", "Households' part of the value (0.25).")] = None,
    fallback_credit_usd: Fallback = None,
    note: Note = None,
    preview: Annotated[bool, typer.Option("--preview", help="Show homes and kW, and write nothing.")] = False,
    changed_by: By = _BY,
    kafka: Kafka = None,
    topic_prefix: TopicPrefix = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Schedule an event. Given again with the same id, all of its terms are replaced by these.

    Example: gridloop events schedule aug-10 --start 2027-08-10T20:00Z --end 2027-08-10T23:00Z --preview
    """
    from gridloop.events.listing import EventRequest

    request = _request(
        EventRequest,
        start=_on_grid("--start", start, timezone),
        end=_on_grid("--end", end, timezone),
        retailer=retailer,
        settlement_point=point,
        feeders=feeders or None,
        setback_c=setback_c,
        precool_minutes=precool_minutes,
        precool_c=precool_c,
        release_minutes=release_minutes,
        recovery_minutes=recovery_minutes,
        notice_minutes=notice_minutes,
        control_share=control_share,
        value_usd_kw=value_usd_kw,
        credit_share=credit_share,
        fallback_credit_usd=fallback_credit_usd,
        note=note,
    )
    broker = broker_of(kafka, topic_prefix, config)
    from gridloop.events import live

    work = live.schedule(broker, _rules(), event_id, request, changed_by=changed_by, preview=preview)
    _print(complete(work), as_json)
    if preview and not as_json:
        print("This is a preview: nothing has been written.")


def cancel(
    event_id: EventId,
    changed_by: By = _BY,
    kafka: Kafka = None,
    topic_prefix: TopicPrefix = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Cancel an event. One that has started ends now, and its homes go back in stages.

    Example: gridloop events cancel aug-10 --kafka 127.0.0.1:9092
    """
    broker = broker_of(kafka, topic_prefix, config)
    from gridloop.events import live

    _print(complete(live.cancel(broker, _rules(), event_id, changed_by=changed_by)), as_json)


def emergency(
    minutes: Annotated[int, typer.Option(metavar="N", min=1, max=1440, help="How long it lasts from now.")],
    retailer: Retailer = None,
    point: Point = None,
    feeders: Feeders = None,
    setback_c: Setback = None,
    release_minutes: Release = None,
    value_usd_kw: Value = None,
    fallback_credit_usd: Fallback = None,
    note: Note = None,
    changed_by: By = _BY,
    kafka: Kafka = None,
    topic_prefix: TopicPrefix = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Set back the whole fleet at once, whatever customers' limits. Cancel its id to end it early.

    Example: gridloop events emergency --minutes 90 --kafka 127.0.0.1:9092
    """
    from msgspec.structs import replace

    from gridloop.events.emergency import EmergencyRequest, declare
    from gridloop.events.schedule import Fleet, Plan

    request = _request(
        EmergencyRequest,
        until=0,
        retailer=retailer,
        settlement_point=point,
        feeders=feeders or None,
        setback_c=setback_c,
        release_minutes=release_minutes,
        value_usd_kw=value_usd_kw,
        fallback_credit_usd=fallback_credit_usd,
        note=note,
    )
    broker = broker_of(kafka, topic_prefix, config)
    from gridloop.events import live

    def from_now(fleet: Fleet) -> list[Plan]:
        return [declare(replace(request, until=fleet.now + 60 * minutes), fleet)]

    _print(complete(live.carry_out(broker, _rules(), from_now, changed_by))[0], as_json)


def show(
    event_id: EventId,
    kafka: Kafka = None,
    topic_prefix: TopicPrefix = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Show an event, and what the ledger says that it delivered.

    Example: gridloop events show aug-10 --kafka 127.0.0.1:9092
    """
    broker = broker_of(kafka, topic_prefix, config)
    from gridloop.events import live
    from gridloop.events.listing import fleet_event
    from gridloop.events.schedule import known_event
    from gridloop.events.totals import whole_event

    fleet = complete(live.read_fleet(broker, _rules()))
    event = fleet_event(known_event(event_id, fleet), fleet.now)
    if event.status == "ended":
        event.delivery = whole_event(complete(live.read_deliveries(broker, event_id)))
    _print(event, as_json)


def list_events(
    kafka: Kafka = None, topic_prefix: TopicPrefix = None, config: Config = None, as_json: Json = False
) -> None:
    """List the events of the last 400 days and those to come, the latest first.

    Example: gridloop events list --kafka 127.0.0.1:9092
    """
    broker = broker_of(kafka, topic_prefix, config)
    from gridloop.events import live
    from gridloop.events.listing import fleet_event, listed

    fleet = complete(live.read_fleet(broker, _rules()))
    events = [fleet_event(orders, fleet.now) for orders in listed(fleet.rosters.values(), fleet.now)]
    if as_json:
        print_json({"now": fleet.now, "events": events})
    else:
        print("\n".join(map(_heading, events)) or "There are no events.")


def _rules() -> "EventRules":
    from gridloop.programs import PROGRAMS

    return PROGRAMS.event_rules()


def _on_grid(option: str, text: str, timezone: str | None) -> int:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or len(text) <= len("2027-08-10") or not 1970 < moment.year < 2200:
        raise InputError(f"{option}: {text!r} is not a time such as 2027-08-10T15:00-05:00")
    if moment.tzinfo is None:
        if timezone is None:
            raise InputError(f"{option}: {text!r} names no zone; add an offset such as -05:00, or --timezone")
        moment = moment.replace(tzinfo=timegrid.zone(timezone))
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError(f"{option}: clocks change at {text} in {timezone}; give its offset")
    if moment.timestamp() % timegrid.INTERVAL_S:
        raise InputError(f"{option}: {text!r} is not on a whole 5 minutes")
    return int(moment.timestamp())


def _request(kind: type[T], **given: Any) -> T:
    import msgspec

    try:
        return msgspec.convert({name: value for name, value in given.items() if value is not None}, kind)
    except msgspec.ValidationError as error:
        expected, _, place = str(error).partition(" - at `$.")
        name = place.rstrip("`").partition("[")[0]
        option = {"settlement_point": "point", "feeders": "feeder"}.get(name, name).replace("_", "-")
        raise InputError(f"--{option}: {given.get(name)!r:.60} cannot be used. {expected}") from None


def _print(event: "FleetEvent", as_json: bool) -> None:
    for warning in event.warnings:
        warn(warning)
    if as_json:
        print_json(event)
    else:
        print("\n  ".join([_heading(event), *_details(event)]))


def _heading(event: "FleetEvent") -> str:
    span = f"{timegrid.iso(event.terms.start)} to {timegrid.iso(event.terms.end)}"
    reach = f"homes called: {event.reach.homes:,}, feeders: {event.reach.feeders:,}"
    return f"{event.event_id}: {event.status}, {span}; {reach}"


def _details(event: "FleetEvent") -> Sequence[str]:
    reach, left_out, delivery = event.reach, event.reach.left_out, event.delivery
    lines = [
        f"Roughly {reach.expected_kw:,.0f} kW less on a hot day, of {reach.rated_kw:,.0f} kW of cooling. "
        f"The last home is back at {timegrid.iso(event.released_at)}.",
        f"Held back: {reach.control_homes:,}. Left out: {left_out.protected:,} protected, "
        f"{left_out.opted_out:,} opted out, {left_out.other_program:,} in another program, "
        f"{left_out.not_reachable:,} out of reach.",
    ]
    if delivery is None:
        return lines
    lines.append(
        f"Measured: {delivery.homes_measured:,} of {delivery.homes_called:,} called homes, on "
        f"{delivery.feeders_measured:,} feeders. Credited: {delivery.credit_usd:,.2f} USD."
    )
    if delivery.reduction_kw and delivery.removed_kwh and delivery.recovered_kwh and delivery.value_usd:
        lines.append(
            f"{_with_error(delivery.reduction_kw)} kW less; {_with_error(delivery.removed_kwh)} kWh removed "
            f"and {_with_error(delivery.recovered_kwh)} recovered; "
            f"worth {_with_error(delivery.value_usd)} USD."
        )
    return lines


def _with_error(estimate: "Estimate") -> str:
    return f"{estimate.value:,.1f} ± {estimate.standard_error:,.1f}"
