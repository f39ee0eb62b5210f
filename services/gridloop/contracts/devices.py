"""A home's devices other than its heating and cooling."""

from typing import Annotated, ClassVar

from msgspec import Meta, Struct, field

from gridloop.contracts.errors import InputError
from gridloop.contracts.message import Name

WATER_KWH_L_C = 4.186 / 3600
"""The heat that warms a liter of water by a degree."""

RatedKilowatts = Annotated[float, Meta(gt=0, le=1000)]
WaterCelsius = Annotated[float, Meta(ge=20, le=90)]


class Device(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    sells: ClassVar[bool] = False
    """The market refuses an offer from a device that can only draw power."""

    power_kw: RatedKilowatts
    bids_itself: Annotated[bool, Meta(description="The device sends its own bids.")] = False


class Car(Device, frozen=True, kw_only=True):
    """A car and its charger, which can run at part power and never discharges."""

    power_kw: RatedKilowatts = 7.2
    capacity_kwh: Annotated[float, Meta(gt=0, le=1000, description="The most that one charge takes.")] = 70.0


class WaterHeater(Device, frozen=True, kw_only=True):
    """A tank with a heating element. Below its minimum it heats, whatever it is told."""

    power_kw: RatedKilowatts = 4.5
    volume_l: Annotated[float, Meta(ge=20, le=5000)] = 190.0
    setpoint_c: WaterCelsius = 54.0
    min_temperature_c: WaterCelsius = 48.0
    max_temperature_c: WaterCelsius = 60.0

    def __post_init__(self) -> None:
        if not self.min_temperature_c < self.setpoint_c <= self.max_temperature_c:
            raise InputError(
                "a water heater's setpoint_c must be above min_temperature_c, and at most max_temperature_c"
            )


class Battery(Device, frozen=True, kw_only=True):
    """A home battery. Half of its losses, as a ratio, fall on each direction."""

    sells = True

    power_kw: RatedKilowatts = 5.0
    capacity_kwh: Annotated[float, Meta(gt=0, le=1000)] = 13.5
    round_trip_efficiency: Annotated[float, Meta(ge=0.3, le=1)] = 0.9
    wear_usd_mwh: Annotated[float, Meta(ge=0, le=10_000, description="For each MWh that it gives.")] = 20.0
    reserve_share: Annotated[
        float, Meta(ge=0, le=1, description="Of its capacity, kept for outages. At 1 it never discharges.")
    ] = 0.2


class Solar(Device, frozen=True, kw_only=True):
    """Rooftop panels, rated at 1,000 W/m², whose inverter can curtail them."""

    sells = True

    power_kw: RatedKilowatts = 6.0


class Appliance(Device, frozen=True, kw_only=True):
    """A device of any other kind. Its modules in the bidding service and the simulator read its settings."""

    sells = True

    settings: Annotated[dict[Name, float], Meta(max_length=32)] = field(default_factory=dict)
