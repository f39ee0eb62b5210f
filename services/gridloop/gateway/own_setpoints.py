"""A household's own setpoints become a control when they change, so that every gateway knows them."""

from collections.abc import Iterable, Iterator

import numpy as np

from gridloop.contracts.controls import OwnSetpoints
from gridloop.contracts.message import Message, of_kind
from gridloop.contracts.readings import ThermostatReadings
from gridloop.contracts.timegrid import QUARTER_S
from gridloop.runtime.homes.roster import Roster
from gridloop.signals.setpoints import reported_setpoints_c

_OLDEST_S = 2 * QUARTER_S
"""Readings that fill in the past say nothing of the present setpoints."""


def changed_setpoints(messages: Iterable[Message], roster: Roster) -> Iterator[OwnSetpoints]:
    for readings in of_kind(messages, ThermostatReadings):
        if readings.end < readings.known_at - _OLDEST_S:
            continue
        own_c = np.stack([readings.heating_setpoint_c, readings.cooling_setpoint_c])
        known_c = roster.derived(reported_setpoints_c)[:, roster.rows(readings.home_ids)]
        for row in np.flatnonzero((own_c != known_c).any(axis=0)).tolist():
            yield OwnSetpoints(
                writer=readings.writer,
                known_at=readings.known_at,
                feeder_id=readings.feeder_id,
                home_id=readings.home_ids[row],
                heating_setpoint_c=float(readings.heating_setpoint_c[row]),
                cooling_setpoint_c=float(readings.cooling_setpoint_c[row]),
            )
