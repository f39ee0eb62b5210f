"""What a network's sensors read, and the state that is estimated from it."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from gridloop.contracts import topics
from gridloop.contracts.message import IntervalStart, Message, Missing
from gridloop.contracts.network import MOST_SENSORS, Label, Power
from gridloop.contracts.timegrid import INTERVAL_S, floor


class SensorReading(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """Each list has a value per phase; on a balanced model, one voltage and the total power."""

    sensor: Label
    voltage_pu: Annotated[tuple[Annotated[float, Meta(ge=0, le=1e6)], ...], Meta(max_length=3)] = ()
    power_kw: Annotated[tuple[Power, ...], Meta(max_length=3)] = ()
    reactive_kvar: Annotated[tuple[Power, ...], Meta(max_length=3)] = ()


class NetworkReadings(Message, frozen=True, kw_only=True):
    """Means over one interval, from sensors that the feeder's record lists."""

    topic = topics.METER_READINGS

    interval_start: IntervalStart
    readings: Annotated[tuple[SensorReading, ...], Meta(min_length=1, max_length=MOST_SENSORS)]

    @property
    def subject(self) -> str:
        return f"{self.interval_start}/{self.readings[0].sensor}"

    @property
    def due(self) -> int:
        return max(floor(self.known_at), self.interval_start + INTERVAL_S)

    def fault(self) -> str | None:
        return "its interval lies in the future of known_at" if self.interval_start > self.known_at else None


class Extremes(Struct, frozen=True, kw_only=True):
    """A network at one load, in brief. The head's own voltage is given, and so is left out."""

    lowest_voltage_pu: float
    lowest_voltage_node: str
    highest_voltage_pu: float
    highest_voltage_node: str
    highest_loading: Annotated[float, Meta(description="As a share of the rating; 0 if nothing is rated.")]
    highest_loading_branch: str
    head_kw: float
    losses_kw: float
    violations: Annotated[tuple[str, ...], Meta(description="The worst broken bound of each kind.")] = ()


class NetworkState(Message, frozen=True, kw_only=True):
    """The estimate for the interval that has just ended. Without one, `extremes` is null."""

    topic = topics.FEEDER_LIMITS

    interval_start: IntervalStart
    status: Literal["estimated", "unobservable", "not_converged"]
    extremes: Extremes | None = None
    voltage_pu: Annotated[
        tuple[float, ...], Meta(description="Each node's lowest phase, in the order of the model's nodes.")
    ] = ()
    loading: Annotated[tuple[float, ...], Meta(description="In the order of the model's branches.")] = ()
    set_aside: Annotated[tuple[str, ...], Meta(description="Sensors whose readings were found bad.")] = ()
    missing: Missing = ()

    @property
    def subject(self) -> str:
        return f"state/{self.interval_start}"
