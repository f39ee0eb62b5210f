"""A feeder's status, to which programs add fields."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import msgspec
from litestar.plugins import OpenAPISchemaPlugin
from litestar.typing import FieldDefinition
from msgspec import Meta, Struct, UnsetType

from gridloop.contracts.controls import Mode
from gridloop.contracts.enrolment import PROGRAM_NAMES
from gridloop.gateway.bodies import Warnings
from gridloop.gateway.concerns import Concern
from gridloop.runtime.homes.roster import Roster


class FeederStatus(Struct, kw_only=True):
    """What has been enrolled and ordered."""

    feeder_id: str
    timezone: str
    mode: Mode
    homes: dict[str, int]
    opted_out: int
    overridden: Annotated[int, Meta(description="Of those, the homes in which it was by hand.")]
    limit_kw: Annotated[float | None, Meta(description="The operator's. The network may set a lower one.")]
    enrolled_limit_kw: float | None
    live: Annotated[
        dict[str, Any] | None, Meta(description="The monitor's load, price, margin, events and faults.")
    ] = None
    concerns: Annotated[
        list[Concern] | UnsetType, Meta(description="Worst first. A reply to an order has none.")
    ] = msgspec.UNSET
    warnings: Warnings = msgspec.UNSET


@dataclass(frozen=True)
class StatusField:
    """A program's field in the status of every feeder."""

    name: str
    hint: Any
    """Its type, as the OpenAPI document shows it."""
    value: Callable[[Roster, int], Any]
    """From the feeder's roster and the present moment."""


class Statuses:
    """Makes statuses of a subclass of ``FeederStatus`` that has the programs' fields too."""

    def __init__(self, fields: Sequence[StatusField]) -> None:
        self._fields = fields
        self.kind: Any = msgspec.defstruct(
            FeederStatus.__name__,
            [(field.name, field.hint) for field in fields],
            bases=(FeederStatus,),
            module=__name__,
            namespace={"__doc__": FeederStatus.__doc__},
            kw_only=True,
        )

    def of(self, roster: Roster, now: int) -> FeederStatus:
        homes = {program: int(roster.enrolled(program).sum()) for program in PROGRAM_NAMES}
        status: FeederStatus = self.kind(
            feeder_id=roster.feeder.feeder_id,
            timezone=roster.feeder.timezone,
            mode=roster.mode,
            homes={program: count for program, count in homes.items() if count},
            opted_out=int((roster.opted_out & roster.active).sum()),
            overridden=int((roster.overridden & roster.active).sum()),
            limit_kw=roster.limit_kw,
            enrolled_limit_kw=roster.feeder.limit_kw,
            **{field.name: field.value(roster, now) for field in self._fields},
        )
        return status


class StatusSchema(OpenAPISchemaPlugin):
    """Shows the programs' fields in the OpenAPI document, wherever a route names ``FeederStatus``."""

    def __init__(self, statuses: Statuses) -> None:
        self._whole = FieldDefinition.from_annotation(statuses.kind)

    @staticmethod
    def is_plugin_supported_type(value: Any) -> bool:
        return value is FeederStatus

    def to_openapi_schema(self, field_definition: FieldDefinition, schema_creator: Any) -> Any:
        return schema_creator.get_plugin_for(self._whole).to_openapi_schema(self._whole, schema_creator)
