"""Programs and their events as a demand response protocol sees them, in no protocol's wire format."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar, Literal

from msgspec import Struct

from gridloop.contracts.timegrid import INTERVAL_S, floor
from gridloop.signals.home import FeederSignals, HomeSignal

Quantity = Literal[
    "price_usd_mwh", "level", "limit_kw", "setback_c", "precool_c", "heating_setpoint_c", "cooling_setpoint_c"
]
"""A level is 0 for nothing asked, and up to 3 for an emergency."""
SETPOINTS: tuple[Quantity, ...] = ("heating_setpoint_c", "cooling_setpoint_c")
"""Any program may ask for these, of a thermostat that takes setpoints."""


class Event(Struct, frozen=True, kw_only=True):
    """What is asked of a feeder or of one home, in consecutive intervals of equal length."""

    name: str
    """Tells apart a program's events for one feeder or home that start together."""
    start: int
    step_s: int
    intervals: Sequence[Mapping[Quantity, float]]
    created_at: int
    modified_at: int


class EventSource(ABC):
    """One program's events, made from the same decisions and signals that devices get."""

    title: ClassVar[str]
    quantities: ClassVar[tuple[Quantity, ...]]
    """All that its events may hold."""

    def feeder_events(self, signals: FeederSignals) -> Iterable[Event]:
        """Those for a whole feeder. It is asked only while the feeder is active."""
        return ()

    @abstractmethod
    def home_events(self, signals: FeederSignals, home_id: str, signal: HomeSignal) -> Iterable[Event]:
        """Those for one of the program's homes, which has this signal now."""


def one_interval_s(signals: FeederSignals) -> int:
    """How long a signal holds that is decided for each interval, and bridges the wait for the next."""
    return INTERVAL_S + signals.roster.feeder.act_within_s


def setpoint_events(signal: HomeSignal) -> list[Event]:
    """The setpoints to hold, from the present interval until the signal expires."""
    values = {name: value for name in SETPOINTS if (value := getattr(signal, name)) is not None}
    if not values or signal.expires_at is None:
        return []
    start = floor(signal.issued_at)
    return [
        Event(
            name="setpoints",
            start=start,
            step_s=signal.expires_at - start,
            intervals=[values],
            created_at=start,
            modified_at=signal.issued_at,
        )
    ]


def signal_events(signal: HomeSignal, lasts_s: int) -> list[Event]:
    """A home's price, or else its limit, as an event that ends when the signal expires."""
    if signal.expires_at is None:
        return []
    values: dict[Quantity, float]
    if signal.price_usd_mwh is not None:
        name, values = "price", {"price_usd_mwh": signal.price_usd_mwh}
        if hvac := signal.devices.get("hvac"):
            values["level"] = int(hvac.action == "wait")
    elif signal.limit_kw is not None:
        name, values = "power limit", {"limit_kw": signal.limit_kw}
    else:
        return []
    start = signal.expires_at - lasts_s
    return [
        Event(name=name, start=start, step_s=lasts_s, intervals=[values], created_at=start, modified_at=start)
    ]
