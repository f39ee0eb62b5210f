"""The ``[network_settings]`` table of a scenario. What it leaves out keeps the network's own setting."""

from typing import Annotated

from msgspec import Meta, Struct

from gridloop.contracts.network import Bounds, Positive


class NetworkOptions(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    bounds: Bounds | None = None
    power_factor: Annotated[float, Meta(ge=0.5, le=1)] | None = None
    rating_kw: Positive | None = None
    violation_risk: Annotated[float, Meta(gt=0, le=0.5)] | None = None
    sensed_ends: Annotated[int, Meta(ge=0, le=80)] = 4
