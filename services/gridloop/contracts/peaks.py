"""When events are called at ERCOT's coincident peaks, and what they ask of homes."""

from typing import Annotated

from msgspec import Meta, Struct

from gridloop.contracts.message import Name, Share

PEAKS_A_YEAR = 4


class PeakSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The table ``peaks`` of a scenario. ``docs/peaks.md`` describes each field."""

    transmission_usd_kw_year: Annotated[float, Meta(ge=0, le=10_000)] = 68.55
    least_chance: Annotated[float, Meta(gt=0, le=1)] = 0.07
    minutes: Annotated[int, Meta(ge=60, le=240, multiple_of=15)] = 180
    most_days: Annotated[int, Meta(ge=0, le=122)] = 30
    setback_c: Annotated[float, Meta(gt=0, le=10)] = 4.0
    precool_minutes: Annotated[int, Meta(ge=0, le=120, multiple_of=5)] = 0
    precool_c: Annotated[float, Meta(gt=0, le=3)] = 1.0
    release_minutes: Annotated[int, Meta(ge=0, le=360, multiple_of=5)] = 180
    recovery_minutes: Annotated[int, Meta(ge=15, le=360)] = 60
    control_share: Annotated[float, Meta(ge=0, le=0.5)] = 0.1
    credit_share: Share = 0.25

    @property
    def peak_usd_kw(self) -> float:
        """What 1 kW less is worth at one peak, since the charge is on the mean of the four."""
        return self.transmission_usd_kw_year / PEAKS_A_YEAR


class LivePeakSettings(PeakSettings, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The section ``peaks`` of the feeds service's settings. The last three narrow whom events call."""

    enabled: bool = False
    retailer: Name | None = None
    settlement_point: Name | None = None
    feeders: tuple[Name, ...] = ()
