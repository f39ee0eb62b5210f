"""The setpoints in a signal, for thermostats that take them."""

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.controls import OwnSetpoints
from gridloop.runtime.homes.roster import Roster, grown
from gridloop.runtime.homes.setpoints import (
    COOLING,
    HEATING,
    LEAST_WRITES,
    cooled_ahead,
    differs,
    holds,
    refilled,
    set_back,
)
from gridloop.signals.feeder import Signals

_MOST_OUTDATED_C = 1.2
"""With no write to spare, a setpoint may stay up to 2 °F from where it should be."""


def reported_setpoints_c(roster: Roster) -> Floats:
    """Each household's own pair as its thermostat last reported it, and NaN before the first report."""
    own_c = np.full((2, roster.size), np.nan)
    for own in roster.controls(OwnSetpoints):
        own_c[:, roster.row_of[own.home_id]] = own.heating_setpoint_c, own.cooling_setpoint_c
    return own_c


def within_chosen_limits(held_c: Floats, roster: Roster) -> Floats:
    """A setpoint that was decided before the household narrowed its limits is given back at once."""
    if not roster.temperatures:
        return held_c
    hvac, has_chosen = roster.hvac, np.zeros(roster.size, dtype=bool)
    has_chosen[[roster.row_of[home_id] for home_id in roster.temperatures]] = True
    beyond = (held_c < hvac.min_temperature_c) | (held_c > hvac.max_temperature_c)
    return np.where(beyond & has_chosen, np.nan, held_c)


def bridged(present: Signals, before: Signals, homes: Bools) -> Signals:
    """The setbacks and setpoints of the present, but those of the interval before for some homes."""

    def chosen(now: Floats | None, earlier: Floats | None, nothing: float) -> Floats:
        empty = np.full((2, len(homes)), nothing)
        return np.where(homes, empty if earlier is None else earlier, empty if now is None else now)

    return replace(
        present,
        setpoints_c=chosen(present.setpoints_c, before.setpoints_c, np.nan),
        setpoint_setback_c=chosen(present.setpoint_setback_c, before.setpoint_setback_c, 0.0),
    )


def _outdated(held_c: Floats, wanted_c: Floats, own_c: Floats, roster: Roster) -> Bools:
    """The homes whose schedule, limits or program have moved so far that their own pair serves better."""
    away, hvac = np.array([[-1.0], [1.0]]), roster.hvac
    held_away_c, wanted_away_c = away * (held_c - own_c), away * (wanted_c - own_c)
    too_deep = held_away_c > np.maximum(wanted_away_c, 0) + _MOST_OUTDATED_C
    overtaken = held_away_c < np.fmin(wanted_away_c, 0) - _MOST_OUTDATED_C
    beyond = (held_c[HEATING] < hvac.min_temperature_c) | (held_c[COOLING] > hvac.max_temperature_c)
    return np.asarray(((too_deep | overtaken).any(axis=0) | beyond) & differs(wanted_c, held_c))


class WriteBudget(Struct):
    """Turns programs' setbacks into setpoints, and leaves out the changes for which no write is left."""

    held_c: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    writes: Floats = field(default_factory=lambda: np.zeros(0))
    counted_at: int = 0

    def setpoints_c(self, signals: Signals, own_c: Floats, roster: Roster, now: int) -> Floats:
        """The pair that each home is to hold. A program that names setpoints keeps to the budget itself."""
        hvac = roster.hvac
        setback_c = np.broadcast_to(signals.setback_c, own_c.shape)
        if signals.setpoint_setback_c is not None:
            setback_c = np.maximum(setback_c, signals.setpoint_setback_c)
        held_c = grown(self.held_c, roster.size, np.nan)
        if setback_c.any() or signals.precool_c is not None or holds(held_c).any():
            wanted_c = np.where(hvac.takes_setpoints, set_back(own_c, setback_c, hvac), np.nan)
            needed = np.full(roster.size, LEAST_WRITES)
            if signals.precool_c is not None:
                cooling = hvac.takes_setpoints & (signals.precool_c > 0)
                wanted_c[COOLING, cooling] = cooled_ahead(own_c, signals.precool_c, hvac)[cooling]
                needed[cooling] += 1  # For the setback that follows.
            writes = refilled(grown(self.writes, roster.size, np.nan), max(now - self.counted_at, 0), hvac)
            wanted_c[:, (writes < needed) & _outdated(held_c, wanted_c, own_c, roster)] = np.nan
            written = differs(wanted_c, held_c) & ((writes >= needed) | ~holds(wanted_c))
            held_c = np.where(written, wanted_c, held_c)
            self.held_c, self.writes, self.counted_at = held_c, writes - written, now
        if signals.setpoints_c is None:
            return held_c
        named_c = signals.setpoints_c
        if signals.held_by_event is not None:
            deeper_c = [
                np.fmin(named_c[HEATING], held_c[HEATING]),
                np.fmax(named_c[COOLING], held_c[COOLING]),
            ]
            named_c = np.where(signals.held_by_event, np.stack(deeper_c), named_c)
        return np.where(holds(named_c), named_c, held_c)
