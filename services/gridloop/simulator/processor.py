"""The simulator: obeys each home's signal, and sends only what real devices and meters would."""

from types import ModuleType
from typing import Any

import numpy as np
from msgspec import Struct, field

from gridloop.contracts import topics
from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.message import Header
from gridloop.contracts.readings import FeederReading, HvacReadings, MeterReadings
from gridloop.contracts.sun import clear_sky_w_m2
from gridloop.contracts.timegrid import INTERVAL_H, INTERVAL_S, floor
from gridloop.runtime.plugins import program_modules
from gridloop.runtime.processor import Processor, Step
from gridloop.runtime.roster import Roster, grown
from gridloop.signals.board import LONGEST_RESUME_DELAY_S, Board, Signals, resume_delays_s, signals_at
from gridloop.simulator import thermostat
from gridloop.simulator.device import Span, Surroundings
from gridloop.simulator.feeder import Equipment, Homes, Response
from gridloop.simulator.houses import OCCUPANTS_KW

_SUN_STEP_S = 1800
_MILD_C = 22.0
"""Stands in until the first weather arrives."""


class SimulatorState(Struct):
    homes: Homes = field(default_factory=Homes)
    board: Board = field(default_factory=Board)
    memory: dict[str, dict[str, Any]] = field(default_factory=dict)
    waiting_until: int = 0
    device_kw: Floats = field(default_factory=lambda: np.zeros(0))
    """What each home's other devices drew in the last interval."""


class Simulator(Processor[SimulatorState]):
    state_type = SimulatorState
    stage = "delivery"
    reads = (topics.WEATHER, *topics.DECISIONS)
    writes = (topics.METER_READINGS, topics.DEVICE_READINGS)

    def observe(self, step: Step) -> None:
        self.state.board.take(step.messages, step.interval_start)
        if step.tick.phase == "open":
            self.decide(step)

    def decide(self, step: Step) -> None:
        homes, roster, start = self.state.homes, step.roster, step.interval_start
        outdoor_c = step.weather.temperature_c if step.weather else _MILD_C
        if len(homes.resume_at) < roster.size:
            homes.grow(roster, outdoor_c)
        equipment = roster.derived(Equipment)
        other_kw = equipment.households.power_kw(start)
        fleets, sun_w_m2 = equipment.fleets, _sun(step)
        around = Surroundings(start, outdoor_c, sun_w_m2, other_kw)
        spans = fleets.spans(homes.devices, around) if fleets.models else []
        mode, signals = self._modes(step, equipment, around, spans)
        homes.thermostats.switch(mode)
        hvac_kw, heat_kw = equipment.running(mode, outdoor_c)
        heat_kw += other_kw + OCCUPANTS_KW
        homes.temperatures_c = equipment.physics.step(homes.temperatures_c, outdoor_c, sun_w_m2, heat_kw)
        header = Header(writer="simulator", known_at=start + INTERVAL_S, feeder_id=step.feeder.feeder_id)
        around.home_kw = hvac_kw + other_kw
        if spans:
            fleets.report(step, header, fleets.run(homes.devices, spans, signals, around))
            if signals is not None and step.roster.derived(_responses):
                self.state.device_kw = around.home_kw - (hvac_kw + other_kw)
        self._report(step, header, equipment, hvac_kw, around.home_kw)

    def _modes(
        self, step: Step, equipment: Equipment, around: Surroundings, spans: list[Span]
    ) -> tuple[Ints, Signals | None]:
        state, roster, signals = self.state, step.roster, None
        units, indoor_c = state.homes.thermostats, state.homes.temperatures_c[0]
        mode = thermostat.own_mode(units, indoor_c, equipment.setpoints)
        if state.board.decisions or state.waiting_until > step.interval_start or roster.programs != {"flat"}:
            signals = signals_at(state.board, roster, step.interval_start)
            for program, module in roster.derived(_responses).items():
                memory = state.memory.setdefault(program, {})
                seen = (state.homes, equipment, around.outdoor_c, around.home_kw, mode, memory)
                response = Response(step, state.board, signals, *seen)
                if spans:
                    response.least_device_kw = equipment.fleets.least_kw(spans)
                    response.last_device_kw = grown(state.device_kw, roster.size)
                module.respond(response)
            self._keep_waiting(step, signals)
            if np.count_nonzero(signals.setback_c):
                setpoints = thermostat.set_back(roster.hvac, signals.setback_c)
                mode = thermostat.own_mode(units, indoor_c, setpoints)
            if "hvac" in signals.devices:
                mode = thermostat.commanded_mode(mode, roster.hvac, signals.devices["hvac"])
        return thermostat.safe_mode(mode, units, roster.hvac, indoor_c), signals

    def _keep_waiting(self, step: Step, signals: Signals) -> None:
        """Units whose order to wait has expired resume one by one."""
        state, roster, start = self.state, step.roster, step.interval_start
        homes, delays_s = state.homes, roster.derived(resume_delays_s)
        told_kw = signals.devices["hvac"].power_kw if "hvac" in signals.devices else None
        if state.waiting_until > start and np.count_nonzero(signals.expires_at) < roster.size:
            silent = (signals.expires_at == 0) & (homes.resume_at > start) & ~roster.protected
            silent &= ~roster.opted_out
            if told_kw is not None:
                homes.resume_at = np.where(silent, homes.resume_at, _resume_at(told_kw, start, delays_s))
            signals.commands("hvac").power_kw[silent] = 0
        elif told_kw is not None:
            homes.resume_at = _resume_at(told_kw, start, delays_s)
        if told_kw is not None:
            state.waiting_until = start + INTERVAL_S + LONGEST_RESUME_DELAY_S

    def _report(
        self, step: Step, header: Header, equipment: Equipment, hvac_kw: Floats, total_kw: Floats
    ) -> None:
        homes, start = self.state.homes, step.interval_start
        energy_kwh, head_kw = total_kw * INTERVAL_H, 0.0
        for home_ids, rows in equipment.blocks:
            head_kw += float(np.add.reduce(total_kw[rows]))
            step.emit(
                MeterReadings(**header, interval_start=start, home_ids=home_ids, energy_kwh=energy_kwh[rows])
            )
        step.emit(FeederReading(**header, interval_start=start, power_kw=head_kw))
        indoor_c, units = np.rint(homes.temperatures_c[0] * 100) / 100, homes.thermostats
        for home_ids, rows in equipment.hvac_blocks:
            step.emit(
                HvacReadings(
                    **header,
                    interval_start=start,
                    home_ids=home_ids,
                    power_kw=hvac_kw[rows],
                    indoor_c=indoor_c[rows],
                    mode=units.mode[rows],
                    unchanged_s=units.unchanged_s[rows],
                )
            )


def _responses(roster: Roster) -> dict[str, ModuleType]:
    modules = program_modules("gridloop.simulator.responses") if roster.mode == "active" else {}
    return {program: module for program, module in modules.items() if program in roster.programs}


def _resume_at(told_kw: Floats, start: int, delays_s: Ints) -> Ints:
    resume_at = delays_s + (start + INTERVAL_S)
    np.putmask(resume_at, told_kw != 0, 0)
    return resume_at


def _sun(step: Step) -> float:
    if step.weather and step.weather.ghi_w_m2 is not None:
        return step.weather.ghi_w_m2
    return clear_sky_w_m2(
        floor(step.interval_start, _SUN_STEP_S) + _SUN_STEP_S // 2,
        step.feeder.latitude,
        step.feeder.longitude,
    )
