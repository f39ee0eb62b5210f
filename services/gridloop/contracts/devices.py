"""A home's devices other than its heating and cooling."""

from typing import Annotated

from msgspec import Meta, Struct


class Battery(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    capacity_kwh: Annotated[float, Meta(gt=0, le=1000)] = 13.5
    power_kw: Annotated[float, Meta(gt=0, le=1000)] = 5.0
