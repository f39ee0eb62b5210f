"""A replay whose houses are simulated by another program, behind Gridloop's own services and thermostats."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial

import numpy as np
from msgspec.structs import replace

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.enrolment import Hvac
from gridloop.contracts.message import Header, Message
from gridloop.contracts.readings import COOL
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.programs import PROGRAMS
from gridloop.replay import History, Result, Scenario
from gridloop.replay.driver import play_embedded
from gridloop.replay.inputs import Inputs
from gridloop.replay.planning import make_plan
from gridloop.replay.recorder import Recorder
from gridloop.runtime.processor import Service, Step
from gridloop.simulator.device import Surroundings
from gridloop.simulator.feeder import Equipment
from gridloop.simulator.processor import Simulator

Houses = Callable[[Bools], tuple[Floats, Floats, Floats]]
"""Runs one interval with cooling on in these houses. Gives total kW, cooling kW and indoor temperatures."""
_MILD_C = 22.0


class OutsideSimulator(Simulator):
    """Thermostats decide as ever. What then happens in the houses, and all that meters see, is not ours."""

    def __init__(self, houses: Houses) -> None:
        super().__init__(PROGRAMS.signal_rules(), {})
        self._houses = houses

    def decide(self, step: Step) -> None:
        homes, roster, start = self.state.homes, step.roster, step.interval_start
        outdoor_c = step.weather.temperature_c if step.weather else _MILD_C
        if len(homes.told_kw) < roster.size:
            homes.grow(roster, outdoor_c)
        equipment = roster.derived(Equipment)
        mode, _ = self._modes(step, equipment, Surroundings(start, outdoor_c, 0.0, np.zeros(roster.size)), [])
        homes.thermostats.switch(mode)
        total_kw, cooling_kw, indoor_c = self._houses(mode == COOL)
        homes.temperatures_c = np.stack([indoor_c, indoor_c])
        header: Header = {**step.header, "known_at": start + INTERVAL_S}
        self._report(step, header, equipment, cooling_kw, total_kw)
        if thermostats := self.state.setpoint_thermostats:
            step.outputs += thermostats.report(step, header, indoor_c.round(2), mode, cooling_kw, outdoor_c)


def replay_outside(
    scenario: Scenario,
    history: History,
    units: Sequence[Hvac],
    start_houses: Callable[[int, int], AbstractContextManager[Houses]],
    listen: Callable[[Message], None] = lambda message: None,
) -> Result:
    """Each run gets new houses, for the time from a start to an end. The scenario must give its flat rate."""
    inputs = Inputs(scenario, history, lambda *_: None, PROGRAMS.service)
    inputs.homes = [[replace(home, hvac=unit) for home, unit in zip(inputs.homes[0], units, strict=True)]]
    plan = make_plan(inputs, PROGRAMS)
    recorder = Recorder(plan)
    ((start, end),) = inputs.coverage.stretches

    def hear(message: Message) -> None:
        recorder.listen(message)
        listen(message)

    for part in plan.by_run().values():
        # A replay opens with the readings of the interval before its first.
        with start_houses(start - INTERVAL_S, end) as houses:
            outside = Service("simulator", [partial(OutsideSimulator, houses)])
            services = [outside if name == "simulator" else PROGRAMS.service(name) for name in part.services]
            play_embedded(part.script, services, hear, lambda done: None)
    return Result(plan, recorder, PROGRAMS)
