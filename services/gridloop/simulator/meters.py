"""Meters as most operators have them: none at the feeder's head, and the homes' read late."""

from msgspec import Struct, field
from msgspec.structs import replace

from gridloop.contracts import topics
from gridloop.contracts.load_estimate import SimulatedLoad
from gridloop.contracts.message import of_kind
from gridloop.contracts.readings import FeederReading, MeterReadings
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.processor import Processor, Step


class MetersState(Struct):
    held: dict[str, MeterReadings] = field(default_factory=dict)
    """Oldest first."""


class Meters(Processor[MetersState]):
    """It acts after the simulator's other processors, and withholds some of what they wrote."""

    state_type = MetersState
    stage = "delivery"
    writes = (topics.METER_READINGS,)

    def has_work(self, roster: Roster) -> bool:
        feeder = roster.feeder
        return not feeder.head_meter or feeder.simulation.meter_delay_s > 0 or bool(self.state.held)

    def observe(self, step: Step) -> None:
        heads, meters = of_kind(step.outputs, FeederReading), of_kind(step.outputs, MeterReadings)
        if not step.feeder.head_meter:
            step.outputs[:] = [message for message in step.outputs if type(message) is not FeederReading]
        if step.feeder.simulation.meter_delay_s:
            step.outputs[:] = [message for message in step.outputs if type(message) is not MeterReadings]
        for block, readings in enumerate(meters):
            step.emit(_truth(readings, heads[0]))
            # The readings that open a replay are not billed, and would be if they came late.
            if step.feeder.simulation.meter_delay_s and step.tick.phase == "run":
                self.state.held[f"{readings.interval_start}/{block}"] = readings
        self._release(step)

    def _release(self, step: Step) -> None:
        held, known_at = self.state.held, step.interval_start + INTERVAL_S
        while held:
            name, readings = next(iter(held.items()))
            if readings.known_at + step.feeder.simulation.meter_delay_s > known_at:
                return
            del held[name]
            step.emit(replace(readings, known_at=known_at))


def _truth(readings: MeterReadings, head: FeederReading) -> SimulatedLoad:
    return SimulatedLoad(
        writer=readings.writer,
        known_at=readings.known_at,
        feeder_id=readings.feeder_id,
        interval_start=readings.interval_start,
        home_ids=readings.home_ids,
        energy_kwh=readings.energy_kwh,
        feeder_kw=head.power_kw,
    )
