"""All of a feeder's simulated devices other than heating and cooling, and how they follow a signal.

A device's needs come first, then a command to it, then an event or its home's limit, then its own control.
"""

from typing import Any

import numpy as np
from msgspec import field

from gridloop.contracts.arrays import Floats, any_of
from gridloop.contracts.message import Header
from gridloop.contracts.readings import READINGS, ApplianceReadings
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.runtime.homes.fleet import EVERY, Columns, FleetState, fleets
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.processor import Step
from gridloop.signals.feeder import LONGEST_RESUME_DELAY_S, Signals, resume_delays_s
from gridloop.simulator.device import DeviceModel, Span, Surroundings
from gridloop.simulator.devices import MODELS

_NEARLY_ALL = 0.99


class DeviceState(FleetState):
    told_kw: Floats = field(default_factory=lambda: np.zeros(0))
    """The last commands."""
    told_until: int = 0


class Fleets:
    """The models of a roster's devices. A kind of device that has no model is not simulated."""

    def __init__(self, roster: Roster) -> None:
        models = [MODELS[kind](fleet) for kind, fleet in roster.derived(fleets).items() if kind in MODELS]
        self.models = sorted(models, key=lambda model: model.turn)
        self._blocks = [model.fleet.blocks() for model in self.models]
        self._roster = roster

    def spans(self, states: dict[str, DeviceState], around: Surroundings) -> list[Span]:
        spans = []
        for model in self.models:
            fleet = model.fleet
            if fleet.kind not in states:
                states[fleet.kind] = DeviceState()
            state = states[fleet.kind]
            if state.rows is not fleet.rows:
                if not np.array_equal(state.rows, fleet.rows):
                    state.told_until = 0
                state.follow(fleet, model.start())
            spans.append(model.span(state.columns, around))
        return spans

    def least_kw(self, spans: list[Span]) -> Floats:
        """The least that the devices of each home of the roster can draw together."""
        least_kw = np.zeros(self._roster.size)
        for model, span in zip(self.models, spans, strict=True):
            least_kw[model.fleet.rows] += span.least_kw
        return least_kw

    def run(
        self,
        states: dict[str, DeviceState],
        spans: list[Span],
        signals: Signals | None,
        around: Surroundings,
    ) -> list[tuple[Floats, Columns]]:
        """Adds each device's power to ``around.home_kw``. Returns each fleet's power and readings."""
        in_event = None
        if signals is not None:
            if any_of(~np.isnan(signals.limit_kw)):
                around.limit_kw = signals.limit_kw
            set_back = signals.setback_c > 0
            if any_of(set_back):
                in_event = set_back
        results = []
        for model, span in zip(self.models, spans, strict=True):
            state, rows = states[model.fleet.kind], model.fleet.rows
            told_kw = self._told_kw(model, state, signals, around.interval_start)
            if told_kw is not None and not any_of(np.isnan(told_kw)):
                power_kw = _within(told_kw, span, model.divisible)
            else:
                power_kw = model.own_kw(state.columns, span, around)
                if around.limit_kw is not None:
                    room_kw = around.limit_kw[rows] - around.home_kw[rows]
                    power_kw = _within(np.fmin(power_kw, room_kw), span, model.divisible)
                if in_event is not None:
                    # Nothing draws that can wait, and a battery carries what is left of its home's load.
                    relief_kw = np.minimum(np.minimum(power_kw, -around.home_kw[rows]), 0.0)
                    power_kw = np.where(in_event[rows], np.maximum(relief_kw, span.least_kw), power_kw)
                if told_kw is not None:
                    power_kw = np.where(np.isnan(told_kw), power_kw, _within(told_kw, span, model.divisible))
            around.home_kw[rows] += power_kw
            results.append((power_kw, model.run(state.columns, power_kw, around)))
        return results

    def report(self, step: Step, header: Header, results: list[tuple[Floats, Columns]]) -> None:
        for model, blocks, (power_kw, columns) in zip(self.models, self._blocks, results, strict=True):
            kind = model.fleet.kind
            readings: Any = READINGS.get(kind, ApplianceReadings)
            fields = {**header, "interval_start": step.interval_start}
            if readings is ApplianceReadings:
                fields["device"] = kind
            for home_ids, places in blocks:
                part = columns if places is EVERY else {name: c[places] for name, c in columns.items()}
                step.emit(readings(**fields, home_ids=home_ids, power_kw=power_kw[places], **part))

    def _told_kw(
        self, model: DeviceModel, state: DeviceState, signals: Signals | None, start: int
    ) -> Floats | None:
        """When all commands stop, the devices that were waiting resume one by one."""
        fleet, roster = model.fleet, self._roster
        commands = None if signals is None else signals.devices.get(fleet.kind)
        if commands is not None:
            state.told_kw = commands.power_kw[fleet.rows]
            state.told_until = start + INTERVAL_S
            return state.told_kw
        if start >= state.told_until + LONGEST_RESUME_DELAY_S:
            return None
        waits = (state.told_kw == 0) & (
            roster.derived(resume_delays_s)[fleet.rows] > start - state.told_until
        )
        waits &= ~(roster.protected | roster.opted_out)[fleet.rows]
        if signals is not None:
            waits &= signals.expires_at[fleet.rows] == 0
        return np.where(waits, 0.0, np.nan)


def _within(power_kw: Floats, span: Span, divisible: bool) -> Floats:
    if not divisible:
        # An award is made for what the last reading showed, which may differ a little from the span.
        whole_kw: Floats = np.where(power_kw >= _NEARLY_ALL * span.most_kw, span.most_kw, 0.0)
        return np.maximum(whole_kw, span.least_kw)
    return np.minimum(np.maximum(power_kw, span.least_kw), span.most_kw)
