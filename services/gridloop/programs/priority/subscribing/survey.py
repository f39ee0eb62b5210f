"""What simulated households know of themselves, from a few days on their own thermostats."""

from dataclasses import dataclass, replace

import numpy as np
from msgspec import structs

from gridloop.comfort.preferences import Preferences
from gridloop.comfort.thermal import ThermalModel
from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.message import Message
from gridloop.contracts.readings import DeviceReadings, HvacReadings, MeterReadings, SimulatedThermostats
from gridloop.contracts.timegrid import DAY_S, INTERVAL_H, INTERVAL_S
from gridloop.replay.comfort import ComfortLog
from gridloop.replay.driver import play_embedded
from gridloop.replay.inputs import Inputs
from gridloop.runtime.homes.roster import HvacColumns, Roster

_DAYS = 5


@dataclass(frozen=True)
class Survey:
    """Of one feeder. Tables have a row for each surveyed interval and a column for each home."""

    hvac: HvacColumns
    model: ThermalModel
    preferences: Preferences
    firm_kw: Floats
    """Load that cannot wait."""
    other_kw: Floats
    """That, and all devices but heating and cooling."""
    hvac_load_kw: Floats
    """The feeder's heating and cooling, in every interval of the replay."""


def survey(inputs: Inputs, number: int) -> Survey:
    load_kw = inputs.calibration.load_kw[number]
    chosen = _days_from_least_to_most_use(inputs, load_kw)
    starts = inputs.interval_start[chosen]
    bare = inputs.bare_feeder(str(number), ("simulator",), number)
    feeder = structs.replace(
        bare,
        tariff=structs.replace(inputs.scenario.tariff, flat_rate_usd_mwh=inputs.flat_rate_usd_mwh),
        # A household knows what its devices draw, whatever they report.
        simulation=structs.replace(bare.simulation, ignoring_share=0.0, misreporting_share=0.0),
    )
    homes = [structs.replace(home, feeder_id=feeder.feeder_id) for home in inputs.homes[number]]
    roster = Roster(feeder, homes)
    comfort = ComfortLog(roster, starts, inputs.outdoor_c[chosen], learns=True)
    row_of = {start: row for row, start in enumerate(starts.tolist())}
    other_kw, devices_kw = np.zeros((2, len(starts), roster.size))

    def listen(message: Message) -> None:
        if (
            not isinstance(message, MeterReadings | DeviceReadings | SimulatedThermostats)
            or message.interval_start not in row_of
        ):
            return
        row, columns = row_of[message.interval_start], roster.rows(message.home_ids)
        if isinstance(message, MeterReadings):
            other_kw[row, columns] += message.energy_kwh / INTERVAL_H
        elif isinstance(message, HvacReadings | SimulatedThermostats):
            other_kw[row, columns] -= message.power_kw
            comfort.take(row, message)
        else:
            devices_kw[row, columns] += message.power_kw

    parts = np.split(starts, np.flatnonzero(np.diff(starts) != INTERVAL_S) + 1)
    stretches = [(int(part[0]), int(part[-1]) + INTERVAL_S) for part in parts]
    script = replace(inputs.script([feeder, *homes]), stretches=stretches)
    play_embedded(script, [inputs.load_service("simulator")], listen, lambda done: None)
    comfort.flush()
    of_day = inputs.interval_start % DAY_S // INTERVAL_S
    seen = np.bincount(of_day[chosen], minlength=of_day.max() + 1)
    usual_other_kw = np.bincount(of_day[chosen], other_kw.sum(axis=1), len(seen)) / seen.clip(min=1)
    return Survey(
        hvac=roster.hvac,
        model=comfort.model(),
        preferences=comfort.yardstick(),
        firm_kw=other_kw - devices_kw,
        other_kw=other_kw,
        hvac_load_kw=(load_kw - usual_other_kw[of_day]).clip(min=0),
    )


def _days_from_least_to_most_use(inputs: Inputs, load_kw: Floats) -> Bools:
    _, day = np.unique((inputs.interval_start - inputs.interval_start[0]) // DAY_S, return_inverse=True)
    by_use = np.argsort(np.bincount(day, load_kw) / np.bincount(day), kind="stable")
    return np.isin(day, by_use[np.linspace(0, len(by_use) - 1, _DAYS).round().astype(int)])
