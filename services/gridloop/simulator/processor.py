"""The simulator: obeys each home's signal, and sends only what real devices and meters would."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from msgspec import Struct, field

from gridloop.contracts import topics
from gridloop.contracts.added import Added
from gridloop.contracts.arrays import Floats, Ints, any_of, total
from gridloop.contracts.enrolment import ProgramName
from gridloop.contracts.message import Header
from gridloop.contracts.readings import HEAT, FeederReading, HvacReadings, MeterReadings
from gridloop.contracts.timegrid import INTERVAL_H, INTERVAL_S, floor
from gridloop.runtime.homes.heat_strips import strips_share
from gridloop.runtime.homes.ratings import most_believed_kw
from gridloop.runtime.homes.roster import Roster, grown
from gridloop.runtime.processor import Processor, Step
from gridloop.signals.feeder import (
    LONGEST_RESUME_DELAY_S,
    ActiveDecisions,
    SignalRules,
    Signals,
    resume_delays_s,
    signals_at,
)
from gridloop.simulator import behavior, thermostat
from gridloop.simulator.anchor import Anchor
from gridloop.simulator.device import Span, Surroundings
from gridloop.simulator.feeder import Equipment, Homes, Respond, Response
from gridloop.simulator.houses import OCCUPANTS_KW
from gridloop.simulator.setpoint_thermostats import SetpointThermostats
from gridloop.sunshine import clear_sky_w_m2

_SUN_STEP_S = 1800
_MILD_C = 22.0
"""Stands in until the first weather arrives."""


class SimulatorState(Struct):
    homes: Homes = field(default_factory=Homes)
    board: ActiveDecisions = field(default_factory=ActiveDecisions)
    memory: dict[str, dict[str, Any]] = field(default_factory=dict)
    waiting_until: int = 0
    device_kw: Floats = field(default_factory=lambda: np.zeros(0))
    """What each home's other devices drew in the last interval."""
    setpoint_thermostats: Added[SetpointThermostats | None] = None
    anchor: Added[Anchor | None] = None
    """Where the homes follow their own meters."""


class Simulator(Processor[SimulatorState]):
    state_type = SimulatorState
    stage = "delivery"
    reads = (topics.WHOLESALE_PRICES, topics.WEATHER, *topics.DECISIONS)
    writes = (topics.METER_READINGS, topics.DEVICE_READINGS)

    def __init__(self, rules: SignalRules, responses: Mapping[ProgramName, Respond]) -> None:
        super().__init__()
        self._rules = rules
        self._responses = responses

    def _responding(self, roster: Roster) -> list[ProgramName]:
        """The programs whose homes answer a signal with a choice of their own."""
        if roster.mode != "active":
            return []
        return [program for program in self._responses if program in roster.programs]

    def observe(self, step: Step) -> None:
        self.state.board.take(step.messages, step.interval_start)
        if step.feeder.simulation.recording:
            self.state.anchor = self.state.anchor or Anchor()
            self.state.anchor.take(step)
        if step.tick.phase == "open":
            self.decide(step)

    def decide(self, step: Step) -> None:
        homes, roster, start = self.state.homes, step.roster, step.interval_start
        outdoor_c = step.weather.temperature_c if step.weather else _MILD_C
        if len(homes.told_kw) < roster.size:
            homes.grow(roster, outdoor_c)
        equipment, anchor = roster.derived(Equipment), self.state.anchor
        other_kw = equipment.households.power_kw(start) if anchor is None else anchor.other_kw(roster)
        fleets, sun_w_m2 = equipment.fleets, _sun(step)
        around = Surroundings(start, outdoor_c, sun_w_m2, other_kw)
        spans = fleets.spans(homes.devices, around) if fleets.models else []
        mode, signals = self._modes(step, equipment, around, spans)
        if anchor is not None and (signals is not None or any_of(anchor.apart)):
            anchor.compare(step, homes, mode, self.state.setpoint_thermostats)
        homes.thermostats.switch(mode)
        hvac_kw, heat_kw = equipment.running(mode, outdoor_c)
        strips_on = None
        if roster.hvac.any_strips and any_of(mode == HEAT):
            strips_on = self._strips_on(roster, mode, outdoor_c)
            hvac_kw += strips_on * roster.hvac.strips_kw
            heat_kw += strips_on * roster.hvac.strips_kw
        if anchor is None:
            heat_kw += other_kw + OCCUPANTS_KW
            homes.temperatures_c = equipment.physics.step(homes.temperatures_c, outdoor_c, sun_w_m2, heat_kw)
            around.home_kw = hvac_kw + other_kw
        else:
            around.home_kw = anchor.run(roster, homes, hvac_kw, heat_kw, outdoor_c)
        header: Header = {**step.header, "known_at": start + INTERVAL_S}
        if spans:
            without_devices_kw = around.home_kw.copy()
            fleets.report(step, header, fleets.run(homes.devices, spans, signals, around))
            if signals is not None and self._responding(roster):
                self.state.device_kw = around.home_kw - without_devices_kw
        self._report(step, header, equipment, hvac_kw, around.home_kw)
        if roster.hvac.any_takes_setpoints and (thermostats := self.state.setpoint_thermostats):
            indoor_c = homes.temperatures_c[0].round(2)
            if strips_on is not None:
                thermostats.count_strips(strips_on)
            step.outputs += thermostats.report(step, header, indoor_c, mode, hvac_kw, outdoor_c)

    def _strips_on(self, roster: Roster, mode: Ints, outdoor_c: float) -> Floats:
        """The share of this interval for which each home's heat strips are on."""
        share = np.full(roster.size, strips_share(outdoor_c))
        if thermostats := self.state.setpoint_thermostats:
            share[thermostats.hurries(roster, self.state.homes.temperatures_c[0])] = 1.0
        return np.where((mode == HEAT) & (roster.hvac.strips_kw > 0), share, 0.0)

    def _modes(
        self, step: Step, equipment: Equipment, around: Surroundings, spans: list[Span]
    ) -> tuple[Ints, Signals | None]:
        state, roster, setpoints = self.state, step.roster, equipment.setpoints
        units = state.homes.thermostats
        indoor_c = state.homes.temperatures_c[0]
        signals = None
        if state.waiting_until > step.interval_start or any(self._rules[name] for name in roster.programs):
            signals = signals_at(self._rules, state.board, roster, step.interval_start)
            if roster.feeder.simulation.ignoring_share:
                signals.clear(roster.derived(behavior.ignoring))
            if self._responding(roster):
                self._respond(step, signals, equipment, around, spans)
            self._keep_waiting(step, signals)
            if any_of(signals.setback_c != 0):
                setpoints = thermostat.set_back(roster.hvac, signals.setback_c)
            if signals.precool_c is not None:
                setpoints = thermostat.cooled_ahead(setpoints, signals.precool_c)
        if roster.hvac.any_takes_setpoints:
            state.setpoint_thermostats = state.setpoint_thermostats or SetpointThermostats()
            setpoints = state.setpoint_thermostats.follow(step, signals, indoor_c, setpoints)
            if signals is not None and (commands := signals.devices.get("hvac")):
                commands.power_kw = np.where(roster.hvac.takes_setpoints, np.nan, commands.power_kw)
        if signals is not None and "hvac" in signals.devices:
            mode = thermostat.commanded_mode(units, indoor_c, setpoints, roster.hvac, signals.devices["hvac"])
        else:
            mode = thermostat.own_mode(units, indoor_c, setpoints)
        return thermostat.safe_mode(mode, units, roster.hvac, indoor_c), signals

    def _respond(
        self, step: Step, signals: Signals, equipment: Equipment, around: Surroundings, spans: list[Span]
    ) -> None:
        state, homes = self.state, self.state.homes
        own_mode = thermostat.own_mode(homes.thermostats, homes.temperatures_c[0], equipment.setpoints)
        for program in self._responding(step.roster):
            memory = state.memory.setdefault(program, {})
            response = Response(
                step=step,
                decisions=state.board,
                signals=signals,
                homes=homes,
                equipment=equipment,
                outdoor_c=around.outdoor_c,
                other_load_kw=around.home_kw,
                own_mode=own_mode,
                memory=memory,
            )
            if spans:
                response.least_device_kw = equipment.fleets.least_kw(spans)
                response.last_device_kw = grown(state.device_kw, step.roster.size)
            self._responses[program](response)

    def _keep_waiting(self, step: Step, signals: Signals) -> None:
        """Units whose order to wait has expired resume one by one."""
        state, homes, roster, start = self.state, self.state.homes, step.roster, step.interval_start
        commands = signals.devices.get("hvac")
        silent = signals.expires_at == 0
        if state.waiting_until > start and any_of(silent):
            silent &= homes.told_at + roster.derived(resume_delays_s) > start - INTERVAL_S
            silent &= (homes.told_kw == 0) & ~roster.protected & ~roster.opted_out
            if commands is not None:
                homes.told_kw = np.where(silent, 0.0, commands.power_kw)
                homes.told_at[~silent] = start
            signals.commands("hvac").power_kw[silent] = 0
        elif commands is not None:
            homes.told_kw = commands.power_kw
            homes.told_at.fill(start)
        if commands is not None:
            state.waiting_until = start + INTERVAL_S + LONGEST_RESUME_DELAY_S

    def _report(
        self, step: Step, header: Header, equipment: Equipment, hvac_kw: Floats, total_kw: Floats
    ) -> None:
        homes, start = self.state.homes, step.interval_start
        energy_kwh, head_kw = total_kw * INTERVAL_H, 0.0
        for home_ids, rows in equipment.blocks:
            head_kw += total(total_kw[rows])
            step.emit(
                MeterReadings(**header, interval_start=start, home_ids=home_ids, energy_kwh=energy_kwh[rows])
            )
        step.emit(FeederReading(**header, interval_start=start, power_kw=head_kw))
        indoor_c, units = homes.temperatures_c[0].round(2), homes.thermostats
        if step.feeder.simulation.misreporting_share:
            hvac_kw = _misreported_kw(step, hvac_kw)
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


def _misreported_kw(step: Step, hvac_kw: Floats) -> Floats:
    claimed_kw = most_believed_kw(step.roster, "hvac") if behavior.is_cheap(step) else 0.0
    return np.where(step.roster.derived(behavior.misreporting), claimed_kw, hvac_kw)


def _sun(step: Step) -> float:
    if step.weather and step.weather.ghi_w_m2 is not None:
        return step.weather.ghi_w_m2
    return clear_sky_w_m2(
        floor(step.interval_start, _SUN_STEP_S) + _SUN_STEP_S // 2,
        step.feeder.latitude,
        step.feeder.longitude,
    )
