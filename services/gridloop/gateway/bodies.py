"""Request bodies, made from the messages that they become, so that a new field or device needs no edit."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Protocol, get_args, get_origin

import msgspec
import numpy as np
from msgspec import NODEFAULT, UNSET, Meta, Struct, UnsetType

from gridloop.contracts import topics
from gridloop.contracts.arrays import Bools, Ints
from gridloop.contracts.codec import element_type
from gridloop.contracts.controls import ComfortSetting, FeederMode, OperatorLimit, OptOut
from gridloop.contracts.enrolment import USUAL_WRITERS, Feeder, Home
from gridloop.contracts.load_estimate import SimulatedLoad
from gridloop.contracts.message import Batch, IntervalStart, Message, Name
from gridloop.contracts.readings import SimulatedThermostats
from gridloop.contracts.registry import MESSAGE_TYPES
from gridloop.gateway.settings import MOST_ROWS
from gridloop.runtime.homes.roster import Roster
from gridloop.signals.home import FeederSignals

_STAMPED = {"version", "writer", "known_at", "feeder_id", "home_id", "changed_by", "account"}
_INTERVAL = Annotated[
    IntervalStart | None,
    Meta(description="Null: for readings the interval that has just ended, for bids the next to be cleared."),
]

Field = tuple[str, Any, Any]


def _fields(kind: type[Struct], without: Collection[str] = ()) -> list[Field]:
    return [
        (
            f.name,
            f.type,
            f.default if f.default_factory is NODEFAULT else msgspec.field(default_factory=f.default_factory),
        )
        for f in msgspec.structs.fields(kind)
        if f.name not in _STAMPED and f.name not in without
    ]


def _body(name: str, kind: type[Struct], fields: list[Field]) -> Any:
    namespace = {"__doc__": kind.__doc__}
    return msgspec.defstruct(
        name, fields, module=__name__, namespace=namespace, kw_only=True, forbid_unknown_fields=True
    )


def control_body(kind: type[Message], without: Collection[str] = ()) -> Any:
    """A control takes effect at once: in compaction, one for later would displace the present one."""
    return _body(f"{kind.__name__}Body", kind, _fields(kind, ["effective_from", *without]))


_FEEDER_FIELDS = [(n, t, USUAL_WRITERS if n == "writers" else d) for n, t, d in _fields(Feeder)]
FeederBody = _body("FeederBody", Feeder, _FEEDER_FIELDS)
HomeBody = _body("HomeBody", Home, _fields(Home))
Warnings = Annotated[list[str] | UnsetType, Meta(description="Only in a reply, and only if there are any.")]
HomeEnrolment = _body("HomeEnrolment", Home, [*_fields(Home), ("warnings", Warnings, UNSET)])
"""What PUT takes and answers. Warnings that are sent back are ignored, so a reply can be sent again."""
FeederEnrolment = _body("FeederEnrolment", Feeder, [*_FEEDER_FIELDS, ("warnings", Warnings, UNSET)])
HomeRow = _body("HomeRow", Home, [("home_id", Name, NODEFAULT), *_fields(Home)])
ComfortBody, OptOutBody = control_body(ComfortSetting), control_body(OptOut, without=["by_hand"])
LimitBody, ModeBody = control_body(OperatorLimit), control_body(FeederMode, without=["was_shadow"])


def as_body(record: Message, body: Any) -> Any:
    return body(**{name: getattr(record, name) for name in body.__struct_fields__})


class IntakeRules(Protocol):
    """A program's rules for what devices send it."""

    def interval(self, signals: FeederSignals, now: int, named: int | None) -> int:
        """The start of the interval that a message is for. It refuses a ``named`` one that is too late."""

    def refusals(self, batch: Any, roster: Roster, rows: Ints) -> Iterator[tuple[str, Bools]]:
        """Each reason, with the batch's rows that it refuses. ``rows`` has their places in the roster."""


@dataclass(frozen=True)
class Intake:
    """One kind of message that devices may send."""

    path: str
    kind: type[Message]
    arrays: dict[str, Any]
    """The type of each column."""
    many: Any
    """The body for a feeder: in columns, if the message is about homes."""
    one: Any
    """The body for one home, or None."""
    rules: IntakeRules | None
    """None for readings."""


def _array_in(hint: Any) -> Any:
    if get_origin(hint) is np.ndarray:
        return hint
    return next(filter(None, map(_array_in, get_args(hint))), None)


def intake_of(
    path: str, kind: type[Message], rules: IntakeRules | None = None, without: Collection[str] = ()
) -> Intake:
    """``without`` names the message's fields that are not for devices to fill."""
    fields = [
        (n, _INTERVAL, None) if n == "interval_start" else (n, t, d)
        for n, t, d in _fields(kind, {"home_ids", *without})
    ]
    if not issubclass(kind, Batch):
        return Intake(path, kind, {}, _body(f"{kind.__name__}Body", kind, fields), None, rules)
    arrays = {name: array for name, hint, _ in fields if (array := _array_in(hint))}

    def retyped(column: Callable[[str], Any]) -> list[Field]:
        def described(name: str, hint: Any, default: Any) -> Any:
            notes = [part for part in getattr(hint, "__metadata__", ()) if isinstance(part, Meta)]
            new = column(name) | None if default is None else column(name)
            return Annotated[new, notes[0]] if notes else new

        return [(n, described(n, t, d) if n in arrays else t, d) for n, t, d in fields]

    def cell(name: str) -> Any:
        scalar: Any = element_type(arrays[name])
        return list[scalar] if name in kind.tables else scalar

    # Columns take anything, so that a bad cell costs its row and not the batch.
    home_ids = ("home_ids", Annotated[list[Any], Meta(max_length=MOST_ROWS)], NODEFAULT)
    many = _body(f"{kind.__name__}Batch", kind, [home_ids, *retyped(lambda _: list[Any])])
    return Intake(path, kind, arrays, many, _body(f"{kind.__name__}OfHome", kind, retyped(cell)), rules)


def _readings_path(tag: str) -> str:
    return "readings/" + tag.rpartition("-")[0].replace("-", "_")


READINGS = {
    _readings_path(tag): intake_of(_readings_path(tag), kind)
    for tag, kind in MESSAGE_TYPES.items()
    if getattr(kind, "topic", None) in (topics.METER_READINGS, topics.DEVICE_READINGS)
    and kind not in (SimulatedLoad, SimulatedThermostats)
}
