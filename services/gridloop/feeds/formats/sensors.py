"""Readings of a moment, not of an interval: Home Assistant's history, and any table of running totals."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.timegrid import HOUR_S
from gridloop.feeds.formats.batch import Batch
from gridloop.feeds.formats.units import UNITS, unit_name
from gridloop.feeds.options import settle
from gridloop.feeds.series import totals
from gridloop.feeds.tables.table import Table, listing

HISTORY_COLUMNS = ("entity_id", "state", "last_changed")

_QUANTITIES = {
    "energy": "energy|kwh|wh|summation",
    "power": "power|watts?|kw|w|demand",
    "other": "temperature|humidity|voltage|amps|frequency|factor|cost|price|gas|water|reactive|apparent",
}
_OUTFLOW = re.compile(r"export|produc(ed|tion)|generat(ed|ion)|return|yield|to_grid|feed_?in", re.IGNORECASE)
_NUMBER = re.compile(r"[-+\u2212]?[\d., ]*\d(e[-+]?\d+)?", re.IGNORECASE)
_MOST_KW = 50
"""No home's mean is higher, so a sensor that would give more counts in Wh or W."""

Between = Callable[[Ints, Floats, int], tuple[Ints, Floats]]
"""From a meter's times, values and step: the times that count, and the kWh from each to the next."""


def _sorted_meters(batch: Batch) -> list[Ints]:
    """The rows of each meter, in order of time."""
    order = np.lexsort((batch.time, batch.name_index))
    return np.split(order, np.flatnonzero(np.diff(batch.name_index[order])) + 1)


def _by_interval(batch: Batch, between: Between) -> Batch:
    meters = _sorted_meters(batch)
    step_s = totals.grid_step_s(batch.time, np.concatenate([np.diff(batch.time[rows]) for rows in meters]))
    origins, starts, energies = [], [], []
    for rows in meters:
        time = batch.time[rows]
        start, kwh = totals.onto_grid(*between(time, batch.values[rows, 0], step_s), step_s)
        origins.append(rows[np.searchsorted(time, start, "right") - 1])
        starts.append(start)
        energies.append(kwh)
    time, values = np.concatenate(starts), np.concatenate(energies)[:, None]
    if not len(time):
        raise InputError("has no readings that enclose a whole interval", file=batch.file)
    return replace(batch.rows(np.concatenate(origins)), time=time, values=values, step_s=step_s)


def _rises(time: Ints, total: Floats, step_s: int) -> tuple[Ints, Floats]:
    """What a register counted in a gap of over an hour has no known time, unless it is nothing."""
    keep = totals.without_dropouts(total)
    time, kwh = time[keep], totals.rises_kwh(total[keep])
    is_gap = np.diff(time) > max(HOUR_S, step_s) * 1.5
    return time, np.where(is_gap & (kwh != 0), np.nan, kwh)


def _state_rises(time: Ints, total: Floats, step_s: int) -> tuple[Ints, Floats]:
    """A state is recorded only when it changes, so a silence is no gap unless the sensor was unavailable."""
    known = np.flatnonzero(~np.isnan(total))
    known = known[totals.without_dropouts(total[known])]
    kwh = totals.rises_kwh(total[known])
    was_away = (np.diff(known) > 1) & (np.diff(time[known]) > HOUR_S)
    # A sensor of today's energy starts again from zero.
    from_zero = np.isnan(kwh) & (total[known][1:] == 0)
    return time[known], np.select([was_away, from_zero], [np.nan, 0], kwh)


def _held_power(time: Ints, power_kw: Floats, step_s: int) -> tuple[Ints, Floats]:
    return time, power_kw[:-1] * np.diff(time) / HOUR_S


def _resemblance(batch: Batch) -> totals.Resemblance:
    meters = _sorted_meters(batch)
    firsts = np.cumsum([0, *map(len, meters[:-1])])
    return totals.resemblance(firsts, batch.values[np.concatenate(meters), 0])


def differences_if_totals(batch: Batch, said: bool | None) -> Batch:
    """A table's energies, or their differences if they are said to be running totals or can only be that."""
    if said is False or not len(batch.time):
        return batch
    if said is None:
        if batch.values.max() < totals.LEAST_TOTAL_KWH:
            return batch
        found = _resemblance(batch)
        if not (found.certain.any() and found.likely.all()):
            return batch
        warn(
            f"{batch.file}: the values are a register's running totals, so their differences are taken; "
            f"if they are not, {settle('--no-running-totals')}"
        )
    return _by_interval(batch, _rises)


def _quantity(entity: str) -> str | None:
    """What a sensor's id says that it measures. The last word counts: ``energy_monitor_power`` is power."""
    for word in reversed(re.split(r"[._ ]", entity.lower())):
        for quantity, words in _QUANTITIES.items():
            if re.fullmatch(words, word):
                return quantity
    return None


def _chosen_sensors(table: Table, states: Batch) -> tuple[Bools, bool]:
    """The rows of the sensors to read, and whether those measure power rather than energy."""
    options = table.options
    numeric = np.unique(states.name_index[~np.isnan(states.values[:, 0])]).tolist()
    sensors = {states.names[n]: _quantity(states.names[n]) for n in numeric}
    if options.meter is not None:
        if options.meter not in sensors:
            raise InputError(f"has no meter {options.meter}; it has {listing([*sensors])}", file=table.file)
        sensors = {options.meter: sensors[options.meter]}
    if options.unit:
        wanted = "power" if UNITS[unit_name(options.unit)].is_power else "energy"
        chosen = [name for name, found in sensors.items() if found in (wanted, None) or len(sensors) == 1]
    else:
        wanted = "energy" if "energy" in sensors.values() else "power"
        chosen = [name for name, found in sensors.items() if found == wanted]
    if not chosen:
        cause = f"has no sensor whose id says energy or power; those with numbers are {listing([*sensors])}"
        raise InputError(f"{cause}. To read one, {settle('--meter ID and its --unit')}", file=table.file)
    if others := [name for name in sensors if name not in chosen]:
        warn(f"{table.file}: left out {listing(others, 5)}, as not sensors of {wanted}")
    if outflows := [name for name in chosen if _OUTFLOW.search(name)]:
        warn(
            f"{table.file}: each sensor is read as one home's use, also {listing(outflows, 5)}, where the id "
            f"says export or generation; to read another alone, {settle('--meter ID')}"
        )
    return np.isin(states.name_index, [states.names.index(name) for name in chosen]), wanted == "power"


def _usual_unit(table: Table, as_kilo: Batch, is_power: bool) -> str:
    """The history names no units. Home Assistant's usual ones are taken, if they give a home's use."""
    mean_kw = np.abs(as_kilo.values).mean() * HOUR_S / (as_kilo.step_s or HOUR_S)
    usual, other = ("W", "kW") if is_power else ("kWh", "Wh")
    choice = settle(f"--unit {usual} or --unit {other}")
    if (mean_kw > _MOST_KW) != is_power:
        raise InputError(f"does not say its sensors' unit; {choice}", file=table.file)
    warn(f"{table.file} does not say its sensors' unit, which is taken as {usual}; to be sure, {choice}")
    return usual


def read_home_assistant(table: Table) -> Batch:
    """The history panel's download: a row for each change of each sensor's state."""
    names, index = table.labels("entity_id")
    is_number = table.matches("state", lambda text: bool(_NUMBER.fullmatch(text)))
    values = np.full(len(table), np.nan)
    values[is_number] = table.where(is_number).numbers("state")
    time = table.times("last_changed", timezone=table.options.timezone or "UTC", series=[index])
    name = "Home Assistant history"
    states = Batch("meters", name, table.file, names, index, time, values[:, None], table.sheet.lines)
    rows, is_power = _chosen_sensors(table, states)
    states = states.rows(rows)
    states.warn(np.isnan(states.values[:, 0]), "states with no number, such as unavailable")
    if not is_power:
        _refuse_unless_totals(table, states)
        warn(f"{table.file}: the states are running totals, so their differences are taken")
    batch = _by_interval(states, _held_power if is_power else _state_rises)
    unit = unit_name(table.options.unit) if table.options.unit else _usual_unit(table, batch, is_power)
    return replace(batch, values=(batch.values * UNITS[unit].scale).round(9))


def _refuse_unless_totals(table: Table, states: Batch) -> None:
    states = states.rows(~np.isnan(states.values[:, 0]))
    for rows, likely in zip(_sorted_meters(states), _resemblance(states).likely, strict=True):
        total = states.values[rows, 0]
        change = np.diff(total[totals.without_dropouts(total)])
        if not (table.options.running_totals or likely or 5 * np.sum(change < 0) <= np.sum(change > 0)):
            cause = f"{states.names[states.name_index[rows[0]]]} falls too often for a running total"
            choice = "--running-totals if it is one, or else --no-running-totals and its --unit"
            raise InputError(f"{cause}; {settle(choice)}", file=table.file)
