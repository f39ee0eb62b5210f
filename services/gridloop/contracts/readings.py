"""What meters and devices report. A correction repeats the interval with a later `known_at`."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

from msgspec import Meta

from gridloop.contracts import topics
from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.message import Batch, IntervalStart, Message, Name, outside
from gridloop.contracts.timegrid import INTERVAL_S, floor

HEAT, OFF, COOL = 1, 0, -1
MOST_HOME_KW = 1000.0


def _ends_too_late(end: int, known_at: int) -> str | None:
    return "its interval lies in the future of known_at" if end > known_at + INTERVAL_S else None


class FeederReading(Message, frozen=True, kw_only=True):
    """Mean power at the feeder's head over one interval. Export is negative."""

    topic = topics.METER_READINGS

    interval_start: IntervalStart
    power_kw: Annotated[float, Meta(ge=-1e9, le=1e9)]

    @property
    def due(self) -> int:
        return max(floor(self.known_at), self.interval_start + INTERVAL_S)

    def fault(self) -> str | None:
        return _ends_too_late(self.interval_start + INTERVAL_S, self.known_at)


class MeterReadings(Batch, frozen=True, kw_only=True):
    """Homes' net energy over `duration_s`. Export is negative."""

    topic = topics.METER_READINGS

    interval_start: IntervalStart
    duration_s: Annotated[int, Meta(ge=300, le=3600, multiple_of=300)] = INTERVAL_S
    energy_kwh: Floats

    @property
    def subject(self) -> str:
        return f"{self.interval_start}/{self.home_ids[:1]}"

    @property
    def due(self) -> int:
        return max(floor(self.known_at), self.interval_start + self.duration_s)

    def fault(self) -> str | None:
        if 3600 % self.duration_s or self.interval_start % self.duration_s:
            return "duration_s must divide an hour, and interval_start be a multiple of it"
        return _ends_too_late(self.interval_start + self.duration_s, self.known_at)

    def bad_rows(self) -> Iterator[tuple[str, Bools]]:
        most = MOST_HOME_KW * self.duration_s / 3600
        yield f"energy_kwh is not a number within ±{most:.0f}", outside(self.energy_kwh, -most, most)


class DeviceReadings(Batch, frozen=True, kw_only=True):
    """What every kind of device reports. A home has at most one device of a kind."""

    device: ClassVar[str]

    interval_start: IntervalStart
    power_kw: Annotated[Floats, Meta(description="Mean electric power over the interval.")]

    @property
    def due(self) -> int:
        return max(floor(self.known_at), self.interval_start + INTERVAL_S)

    def fault(self) -> str | None:
        return _ends_too_late(self.interval_start + INTERVAL_S, self.known_at)


class HvacReadings(DeviceReadings, frozen=True, kw_only=True):
    """What thermostats report at the end of an interval."""

    topic = topics.DEVICE_READINGS
    device = "hvac"

    indoor_c: Floats
    mode: Annotated[Ints, Meta(description="1 while heating, -1 while cooling, 0 while off.")]
    unchanged_s: Annotated[Ints | None, Meta(description="How long it has been on, or off.")] = None

    def bad_rows(self) -> Iterator[tuple[str, Bools]]:
        yield "power_kw is not a number from 0 to 1000", outside(self.power_kw, 0, MOST_HOME_KW)
        yield "indoor_c is not a temperature from -30 to 55 °C", outside(self.indoor_c, -30, 55)
        yield "mode is not -1, 0 or 1", outside(self.mode, COOL, HEAT)
        if self.unchanged_s is not None:
            yield "unchanged_s is not a whole number from 0", self.unchanged_s < 0


class ThermostatReadings(Batch, frozen=True, kw_only=True):
    """What thermostats that take setpoints report at the end of `duration_s`."""

    topic = topics.DEVICE_READINGS
    device: ClassVar[str] = "hvac"

    interval_start: IntervalStart
    duration_s: Literal[300, 900] = 300
    indoor_c: Floats
    heating_s: Annotated[Ints, Meta(description="How long it heated.")]
    cooling_s: Annotated[Ints, Meta(description="How long it cooled.")]
    heating_setpoint_c: Annotated[Floats, Meta(description="The household's own, by its schedule or hand.")]
    cooling_setpoint_c: Annotated[Floats, Meta(description="The household's own, by its schedule or hand.")]
    held_heating_setpoint_c: Annotated[
        Floats | None, Meta(description="What the thermostat is set to now. Null: not known.")
    ] = None
    held_cooling_setpoint_c: Annotated[
        Floats | None, Meta(description="What the thermostat is set to now. Null: not known.")
    ] = None
    overridden: Annotated[
        Bools | None, Meta(description="The household has changed a signal's setpoint by hand.")
    ] = None
    strips_s: Annotated[
        Ints | None, Meta(description="How much of `heating_s` a heat pump's strips were on. Null: none.")
    ] = None

    @property
    def end(self) -> int:
        return self.interval_start + self.duration_s

    @property
    def subject(self) -> str:
        return f"{self.interval_start}/{self.home_ids[:1]}"

    @property
    def due(self) -> int:
        return max(floor(self.known_at), self.end)

    def fault(self) -> str | None:
        if self.interval_start % self.duration_s:
            return "interval_start must be a multiple of duration_s"
        return _ends_too_late(self.end, self.known_at)

    def bad_rows(self) -> Iterator[tuple[str, Bools]]:
        yield "indoor_c is not a temperature from -30 to 55 °C", outside(self.indoor_c, -30, 55)
        yield "heating_s is not from 0 to duration_s", outside(self.heating_s, 0, self.duration_s)
        yield "cooling_s is not from 0 to duration_s", outside(self.cooling_s, 0, self.duration_s)
        yield (
            "heating_s and cooling_s add up to over duration_s",
            (self.heating_s + self.cooling_s > self.duration_s),
        )
        if self.strips_s is not None:
            yield (
                "strips_s is not from 0 to heating_s",
                (self.strips_s < 0) | (self.strips_s > self.heating_s),
            )
        for name, column in self.columns().items():
            if name.endswith("setpoint_c"):
                yield f"{name} is not a temperature from 0 to 45 °C; is it in °F?", outside(column, 0, 45)
        crossed = self.heating_setpoint_c > self.cooling_setpoint_c
        yield "heating_setpoint_c is above cooling_setpoint_c", crossed


class SimulatedThermostats(Batch, frozen=True, kw_only=True):
    """What really happened in simulated homes whose thermostats take setpoints. No service uses it."""

    topic = topics.DEVICE_READINGS

    interval_start: IntervalStart
    power_kw: Floats
    indoor_c: Floats
    mode: Ints
    schedule_c: Annotated[Floats, Meta(description="How far the household's schedule has moved its ideal.")]
    written: Annotated[Bools, Meta(description="A signal changed its setpoints.")]


class CarReadings(DeviceReadings, frozen=True, kw_only=True):
    """What chargers report at the end of an interval."""

    topic = topics.DEVICE_READINGS
    device = "car"

    needed_kwh: Annotated[Floats, Meta(description="What it must still draw. 0 when it is full or away.")]
    departs_at: Annotated[Ints, Meta(description="When it must be full, in seconds since 1970. 0 if away.")]
    shortfall_kwh: Annotated[
        Floats | None, Meta(description="What it will lack then, even at full power. Null: none will.")
    ] = None

    def bad_rows(self) -> Iterator[tuple[str, Bools]]:
        yield "power_kw is not a number from 0 to 1000", outside(self.power_kw, 0, MOST_HOME_KW)
        yield "needed_kwh is not a number from 0 to 1000", outside(self.needed_kwh, 0, 1000)
        yield "departs_at is not 0 or a time in seconds", outside(self.departs_at, 0, 7_258_118_400)
        if self.shortfall_kwh is not None:
            yield "shortfall_kwh is not a number from 0 to 1000", outside(self.shortfall_kwh, 0, 1000)


class WaterHeaterReadings(DeviceReadings, frozen=True, kw_only=True):
    """What water heaters report at the end of an interval."""

    topic = topics.DEVICE_READINGS
    device = "water_heater"

    water_c: Annotated[Floats, Meta(description="The mean temperature in the tank.")]

    def bad_rows(self) -> Iterator[tuple[str, Bools]]:
        yield "power_kw is not a number from 0 to 1000", outside(self.power_kw, 0, MOST_HOME_KW)
        yield "water_c is not a temperature from 0 to 100 °C", outside(self.water_c, 0, 100)


class BatteryReadings(DeviceReadings, frozen=True, kw_only=True):
    """What batteries report at the end of an interval. `power_kw` is negative while they discharge."""

    topic = topics.DEVICE_READINGS
    device = "battery"

    stored_kwh: Annotated[Floats, Meta(description="With the reserve.")]

    def bad_rows(self) -> Iterator[tuple[str, Bools]]:
        yield "power_kw is not a number within ±1000", outside(self.power_kw, -MOST_HOME_KW, MOST_HOME_KW)
        yield "stored_kwh is not a number from 0 to 1000", outside(self.stored_kwh, 0, 1000)


class SolarReadings(DeviceReadings, frozen=True, kw_only=True):
    """What inverters report. `power_kw` is negative, for they give power."""

    topic = topics.DEVICE_READINGS
    device = "solar"

    available_kw: Annotated[Floats, Meta(description="What it could have given without curtailment.")]

    def bad_rows(self) -> Iterator[tuple[str, Bools]]:
        yield "power_kw is not a number from -1000 to 0", outside(self.power_kw, -MOST_HOME_KW, 0)
        yield "available_kw is not a number from 0 to 1000", outside(self.available_kw, 0, MOST_HOME_KW)


class ApplianceReadings(DeviceReadings, frozen=True, kw_only=True):
    """What devices of any other kind report at the end of an interval."""

    topic = topics.DEVICE_READINGS

    device: Name  # type: ignore[misc]
    level: Annotated[Floats, Meta(description="The state on which its bid depends, in its own unit.")]

    def fault(self) -> str | None:
        if self.device in READINGS:
            return f"{self.device} has a type of readings of its own"
        return _ends_too_late(self.interval_start + INTERVAL_S, self.known_at)

    def bad_rows(self) -> Iterator[tuple[str, Bools]]:
        yield "power_kw is not a number within ±1000", outside(self.power_kw, -MOST_HOME_KW, MOST_HOME_KW)
        yield "level is not a number", outside(self.level, -1e12, 1e12)


READINGS: dict[str, type[DeviceReadings]] = {
    kind.device: kind
    for kind in (HvacReadings, CarReadings, WaterHeaterReadings, BatteryReadings, SolarReadings)
}
"""By kind of device."""
