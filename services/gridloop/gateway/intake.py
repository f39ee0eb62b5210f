"""Readings and bids from outside become messages. A bad row is named, and the rest is taken."""

from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta, Struct

from gridloop.contracts import codec
from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.enrolment import Home
from gridloop.contracts.message import BLOCK_HOMES, Batch, Message
from gridloop.contracts.readings import DeviceReadings, HvacReadings, MeterReadings, ThermostatReadings
from gridloop.contracts.timegrid import INTERVAL_S, floor
from gridloop.contracts.topics import GATEWAY
from gridloop.gateway.bodies import Intake, Warnings
from gridloop.gateway.bus import Refusal
from gridloop.gateway.no_effect import check_readings, metered_after_leaving, metered_before_joining
from gridloop.gateway.state import GatewayState
from gridloop.runtime.homes.ratings import MOST_OF_RATING
from gridloop.runtime.homes.roster import Roster


class RefusedRow(Struct, frozen=True):
    row: Annotated[int, Meta(description="Counted from 0.")]
    home_id: str | None
    reason: str


class Receipt(Struct, frozen=True):
    """The broker has stored every row that is not named here."""

    accepted: int
    refused: list[RefusedRow] = []
    interval_start: int | None = None
    warnings: Warnings = msgspec.UNSET


def take_in(
    state: GatewayState, intake: Intake, feeder_id: str, fields: dict[str, Any], maker: str | None = None
) -> tuple[list[Message], Receipt]:
    """With a ``maker``, other homes than that maker's are refused as if they were not enrolled."""
    signals, now = state.signals(feeder_id), state.time.now()
    start = fields.get("interval_start")
    if intake.rules:
        start = intake.rules.interval(signals, now, start)
    elif start is None:
        # A device whose clock is a little fast reports just before the interval ends.
        span_s = fields.get("duration_s", INTERVAL_S)
        start = floor(now + INTERVAL_S // 2, span_s) - span_s
    if not intake.rules:
        check_readings(intake.kind, start, signals.roster.feeder, now)
    fields = fields | {"writer": GATEWAY, "known_at": now, "feeder_id": feeder_id, "interval_start": start}
    if not issubclass(intake.kind, Batch):
        return [codec.checked(intake.kind(**fields))], Receipt(1, [], start)
    home_ids = fields["home_ids"]
    columns = {
        n: _column(n, a, fields[n], len(home_ids)) for n, a in intake.arrays.items() if fields[n] is not None
    }
    texts = tuple(home_id if isinstance(home_id, str) else "" for home_id in home_ids)
    fields |= {name: column for name, (column, _) in columns.items()} | {"home_ids": texts}
    batch = intake.kind(**fields)
    if fault := batch.fault():
        raise Refusal(400, fault)
    keep, refused = np.ones(len(texts), dtype=bool), []
    unreadable = [(f"{name} is missing, or not of its type", rows) for name, (_, rows) in columns.items()]
    for reason, rows in (
        *_not_enrolled(state, intake, batch, signals.roster, maker),
        *unreadable,
        *batch.bad_rows(),
    ):
        refused += [
            RefusedRow(row, texts[row][:64] or None, reason) for row in np.flatnonzero(rows & keep).tolist()
        ]
        keep &= ~rows
    if len(set(texts)) < len(texts):
        last = {texts[row]: row for row in np.flatnonzero(keep).tolist()}
        for row in [row for row in np.flatnonzero(keep).tolist() if last[texts[row]] != row]:
            refused.append(RefusedRow(row, texts[row], "the home has a later row in the same batch"))
            keep[row] = False
    batch = batch.only(keep) if refused else batch
    warnings = list(metered_before_joining(batch, signals.roster)) if isinstance(batch, MeterReadings) else []
    refused.sort(key=lambda each: each.row)
    return list(_blocks(batch)), Receipt(len(batch.home_ids), refused, start, warnings or msgspec.UNSET)


def one_row(intake: Intake, home_id: str, body: Any) -> dict[str, Any]:
    fields = msgspec.structs.asdict(body)
    return (
        fields
        | {name: [fields[name]] for name in intake.arrays if fields[name] is not None}
        | {"home_ids": [home_id]}
    )


def _column(name: str, array_type: Any, cells: list[Any], size: int) -> tuple[Any, Bools]:
    """The column, and the rows whose cell could not be read."""
    if len(cells) != size:
        raise Refusal(400, f"arrays of unequal length: {size} home_ids and {len(cells)} {name}")
    scalar: Any = codec.element_type(array_type)
    try:
        column = np.array(msgspec.convert(cells, list[scalar], strict=False), dtype=scalar)
        return column, ~np.isfinite(column)
    except (msgspec.ValidationError, OverflowError):
        column, unreadable = np.zeros(size, dtype=scalar), np.zeros(size, dtype=bool)
    for row, cell in enumerate(cells):
        try:
            column[row] = msgspec.convert(cell, scalar, strict=False)
        except (msgspec.ValidationError, OverflowError):
            unreadable[row] = True
    return column, unreadable | ~np.isfinite(column)


def _not_enrolled(
    state: GatewayState, intake: Intake, batch: Batch, roster: Roster, maker: str | None
) -> Iterator[tuple[str, Bools]]:
    rows = np.array([roster.row_of.get(home_id, -1) for home_id in batch.home_ids], dtype=np.int64)
    known = rows >= 0
    for at in np.flatnonzero(known)[~roster.active[rows[known]]].tolist():
        known[at] = state.directory.home(batch.feeder_id, batch.home_ids[at]) is not None
    if maker is not None:
        homes = (state.directory.home(batch.feeder_id, home_id) for home_id in batch.home_ids)
        known &= np.array([home is not None and home.maker == maker for home in homes], dtype=bool)
    yield "no such home is enrolled on this feeder" + (" with this maker" if maker else ""), ~known
    if not known.any():
        return
    if intake.rules:
        yield from intake.rules.refusals(batch, roster, rows)
    elif isinstance(batch, ThermostatReadings):
        yield from absent_devices(roster, batch.device, rows)
        relays = ~roster.hvac.takes_setpoints[rows]
        yield 'the home\'s hvac.thermostat is "relay", which reports to readings/hvac', relays
    elif isinstance(batch, MeterReadings):
        yield from metered_after_leaving(batch.interval_start, roster, rows)
    elif isinstance(batch, DeviceReadings):
        yield from absent_devices(roster, batch.device, rows)
        if isinstance(batch, HvacReadings):
            others = roster.hvac.takes_setpoints[rows]
            yield 'the home\'s hvac.thermostat is "setpoint", which reports to readings/thermostat', others
        draws_kw, heats_kw, _, _ = ratings_of(roster, batch.device, rows)
        over = np.abs(batch.power_kw) > MOST_OF_RATING * np.maximum(draws_kw, heats_kw)
        yield f"power_kw is over {MOST_OF_RATING:g} times the enrolled power; is it in kW?", over


class DeviceRatings(NamedTuple):
    """Of one kind of device, for some homes. NaN where a home has none."""

    draws_kw: Floats
    heats_kw: Floats
    gives_kw: Floats
    bids_itself: Floats
    """1 or 0."""


def ratings_of(roster: Roster, device: str, rows: Ints) -> DeviceRatings:
    return DeviceRatings(*roster.derived(_Ratings).of(device)[:, rows])


def absent_devices(roster: Roster, device: str, rows: Ints) -> Iterator[tuple[str, Bools]]:
    """Refuses what is sent for a device that is not, or no longer, in the program."""
    yield "the home has left", ~roster.active[rows]
    yield f"the home has no {device} enrolled", np.isnan(ratings_of(roster, device, rows).draws_kw)


class _Ratings:
    """By kind of device and home: what it may draw, draw to heat and give, and if it bids itself."""

    def __init__(self, roster: Roster) -> None:
        self._none = np.full((4, roster.size), np.nan)
        self._tables: dict[str, Any] = {}
        for row, home in enumerate(roster.homes):
            for device, rating in _ratings(home):
                if device not in self._tables:
                    self._tables[device] = self._none.copy()
                self._tables[device][:, row] = rating

    def of(self, device: str) -> Any:
        return self._tables.get(device, self._none)


def _ratings(home: Home) -> Iterator[tuple[str, tuple[float, ...]]]:
    if hvac := home.hvac:
        heating_kw = 0.0 if hvac.heating == "gas" else hvac.heating_kw + hvac.strips_kw
        yield "hvac", (hvac.cooling_kw, heating_kw, 0, hvac.bids_itself)
    for kind, device in home.devices.items():
        yield kind, (device.power_kw, device.power_kw, device.power_kw * device.sells, device.bids_itself)


def _blocks(batch: Batch) -> Iterator[Message]:
    for first in range(0, len(batch.home_ids), BLOCK_HOMES):
        part = slice(first, first + BLOCK_HOMES)
        columns = {name: column[part] for name, column in batch.columns().items()}
        yield msgspec.structs.replace(batch, home_ids=batch.home_ids[part], **columns)
