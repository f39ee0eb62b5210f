"""A feeder and its homes as they stand at one moment, in columns."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np
from msgspec import Struct

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.chance import hash_names
from gridloop.contracts.controls import ComfortSetting, Control, FeederMode, Mode, OperatorLimit, OptOut
from gridloop.contracts.enrolment import Feeder, Home, Hvac, ProgramName
from gridloop.contracts.household import Consent, Temperatures
from gridloop.contracts.message import BLOCK_HOMES
from gridloop.runtime.homes.heat_strips import strips_share

T = TypeVar("T")
C = TypeVar("C", bound=Control)
A = TypeVar("A", bound=np.ndarray[Any, Any])

Rows = Ints | slice
"""Where some homes stand in the roster. A slice is used where it can be, as it copies nothing."""

_MOST_REMEMBERED_BATCHES = 256


class _Found(Struct, gc=False):
    """A batch's homes, and where they stand in the roster."""

    home_ids: tuple[str, ...]
    rows: Rows


class Roster:
    """Never changes: an enrolment or a control makes a new one. A home keeps its row for good, and new
    homes join at the end, so per-home state only ever grows (see ``grown``)."""

    def __init__(
        self, feeder: Feeder, homes: Sequence[Home], controls: Sequence[Control] = (), since: int = 0
    ) -> None:
        self.feeder = feeder
        self.homes = homes
        self.size = len(homes)
        self._controls = controls
        self._since = since
        self._derived: dict[Any, Any] = {}
        self._last_found = _Found(home_ids=(), rows=slice(0, 0))
        self._found: dict[tuple[str, int], _Found] = {}
        """By a batch's first id and its length, for hashing all of its ids is as slow as finding them."""

    def controls(self, kind: type[C]) -> list[C]:
        """The controls of one kind that hold now, one for each subject."""
        return [control for control in self._controls if isinstance(control, kind)]

    def derived(self, compute: Callable[["Roster"], T]) -> T:
        """What a function of the roster alone gives, worked out once."""
        if compute not in self._derived:
            self._derived[compute] = compute(self)
        result: T = self._derived[compute]
        return result

    @cached_property
    def limit_kw(self) -> float | None:
        orders = [order.limit_kw for order in self.controls(OperatorLimit) if order.limit_kw is not None]
        return orders[0] if orders else self.feeder.limit_kw

    @cached_property
    def mode(self) -> Mode:
        return next((order.mode for order in self.controls(FeederMode)), "active")

    @cached_property
    def home_ids(self) -> tuple[str, ...]:
        return _shared(tuple(home.home_id for home in self.homes))

    @cached_property
    def row_of(self) -> Mapping[str, int]:
        return {home_id: row for row, home_id in enumerate(self.home_ids)}

    @cached_property
    def hashes(self) -> Ints:
        return hash_names(self.home_ids)

    @cached_property
    def active(self) -> Bools:
        return np.array([home.active for home in self.homes], dtype=bool)

    @cached_property
    def protected(self) -> Bools:
        """The homes that no program ever acts on: for their own safety, or because another's program does."""
        return np.array([home.left_alone for home in self.homes], dtype=bool)

    @cached_property
    def in_other_program(self) -> Bools:
        return np.array([home.in_other_program for home in self.homes], dtype=bool)

    @cached_property
    def opted_out(self) -> Bools:
        out = np.zeros(self.size, dtype=bool)
        out[[self.row_of[home_id] for home_id in self.opt_outs]] = True
        return out

    @cached_property
    def opt_outs(self) -> Mapping[str, OptOut]:
        """By home, those that have not ended."""
        return {each.home_id: each for each in self.controls(OptOut) if each.until > self._since}

    @cached_property
    def overridden(self) -> Bools:
        """The homes that have opted out by changing a device by hand."""
        by_hand = np.zeros(self.size, dtype=bool)
        by_hand[[self.row_of[each.home_id] for each in self.opt_outs.values() if each.by_hand]] = True
        return by_hand

    @cached_property
    def comfort(self) -> Floats:
        comfort = np.array([home.comfort for home in self.homes], dtype=float)
        for setting in self.controls(ComfortSetting):
            comfort[self.row_of[setting.home_id]] = setting.comfort
        return comfort

    @cached_property
    def consents(self) -> Mapping[str, Consent]:
        return {each.home_id: each for each in self.controls(Consent)}

    @cached_property
    def withdrawn(self) -> Bools:
        """The homes whose household has withdrawn its consent, whatever their records say."""
        withdrawn = np.zeros(self.size, dtype=bool)
        withdrawn[[self.row_of[each.home_id] for each in self.consents.values() if not each.given]] = True
        return withdrawn

    @cached_property
    def temperatures(self) -> Mapping[str, Temperatures]:
        """By home, those that households have chosen."""
        return {each.home_id: each for each in self.controls(Temperatures)}

    @cached_property
    def units(self) -> Sequence[Hvac | None]:
        """Each home's heating and cooling, with its household's temperatures in place of the record's."""
        units = [home.hvac for home in self.homes]
        for chosen in self.temperatures.values():
            row = self.row_of[chosen.home_id]
            if unit := units[row]:
                units[row] = chosen.applied_to(unit)
        return units

    @cached_property
    def hvac(self) -> "HvacColumns":
        return HvacColumns(self.units)

    @cached_property
    def programs(self) -> frozenset[ProgramName]:
        return frozenset(home.program for home in self.homes if home.active)

    def enrolled(self, program: ProgramName) -> Bools:
        if program not in self._derived:
            self._derived[program] = np.array([h.active and h.program == program for h in self.homes], bool)
        enrolled: Bools = self._derived[program]
        return enrolled

    @cached_property
    def exempt(self) -> Bools:
        """The homes on which no program may act."""
        return self.protected | self.opted_out | self.withdrawn | ~self.active | (self.mode == "released")

    def responsive(self, program: ProgramName) -> Bools:
        """The homes on which a program may act."""
        return self.enrolled(program) & ~self.exempt

    def rows(self, home_ids: tuple[str, ...]) -> Rows:
        """Raises ``KeyError`` for a home that is not enrolled. The runtime lets no such row through."""
        if home_ids is not self._last_found.home_ids:
            self._last_found = _Found(home_ids, self._find(home_ids))
        return self._last_found.rows

    def _find(self, home_ids: tuple[str, ...]) -> Rows:
        key = (home_ids[0] if home_ids else "", len(home_ids))
        known = self._found.get(key)
        if known is not None and (known.home_ids is home_ids or known.home_ids == home_ids):
            return known.rows
        rows = _compact(np.array([self.row_of[home_id] for home_id in home_ids], dtype=np.int64))
        if len(self._found) >= _MOST_REMEMBERED_BATCHES:
            self._found.clear()
        self._found[key] = _Found(home_ids, rows)
        return rows

    def blocks(self, chosen: Bools) -> list[tuple[tuple[str, ...], Rows]]:
        """The ids and rows of the chosen homes, in blocks that each fit in a message."""
        rows = np.flatnonzero(chosen)
        if 0 < len(rows) == self.size <= BLOCK_HOMES:
            return [(self.home_ids, slice(0, self.size))]
        parts = (rows[at : at + BLOCK_HOMES] for at in range(0, len(rows), BLOCK_HOMES))
        return [(tuple(self.home_ids[row] for row in part.tolist()), _compact(part)) for part in parts]


class HvacColumns:
    """Each field of ``Hvac`` as a column. A home without one is not ``present``, and has the defaults."""

    def __init__(self, units: Sequence[Hvac | None]) -> None:
        self.present: Bools = np.array([unit is not None for unit in units], dtype=bool)
        default = Hvac()
        known = [unit or default for unit in units]

        def column(name: str, dtype: type = float) -> Any:
            return np.array([getattr(unit, name) for unit in known], dtype=dtype)

        self.gas: Bools = column("heating", str) == "gas"
        self.heat_pump: Bools = column("heating", str) == "heat_pump"
        self.cooling_kw: Floats = column("cooling_kw")
        self.heating_kw: Floats = np.where(self.gas, 0.0, column("heating_kw"))
        self.strips_kw: Floats = column("strips_kw")
        self.any_strips = bool(self.strips_kw.any())
        self.heating_setpoint_c: Floats = column("heating_setpoint_c")
        self.cooling_setpoint_c: Floats = column("cooling_setpoint_c")
        self.min_temperature_c: Floats = column("min_temperature_c")
        self.max_temperature_c: Floats = column("max_temperature_c")
        self.min_on_s: Ints = column("min_on_s", int)
        self.min_off_s: Ints = column("min_off_s", int)
        self.longest_lock_s = int(max(self.min_on_s.max(initial=0), self.min_off_s.max(initial=0)))
        self.bids_itself: Bools = column("bids_itself", bool)
        self.takes_setpoints: Bools = column("thermostat", str) == "setpoint"
        self.any_takes_setpoints = bool(self.takes_setpoints.any())
        self.in_fahrenheit: Bools = column("setpoint_step", str) == "1F"
        self.writes_per_day: Floats = column("writes_per_day")

    def heating_kw_at(self, outdoor_c: float | None) -> Floats:
        """What each unit is expected to draw while it heats, with its strips."""
        if not self.any_strips:
            return self.heating_kw
        return self.heating_kw + self.strips_kw * strips_share(outdoor_c)


def grown(column: A, size: int, fill: Any = 0) -> A:
    """Per-home state, with homes along its last axis, padded for those that have joined."""
    if column.shape[-1] >= size:
        return column
    longer = np.empty((*column.shape[:-1], size), dtype=column.dtype)
    longer[...] = fill
    longer[..., : column.shape[-1]] = column
    return longer  # type: ignore[return-value]


@lru_cache(maxsize=64)
def _shared(home_ids: tuple[str, ...]) -> tuple[str, ...]:
    """Services in one process then hold the same tuple, and know a batch's rows without comparing ids."""
    return home_ids


def _compact(rows: Ints) -> Rows:
    """A slice, if the rows follow one another."""
    if len(rows) and (np.diff(rows) == 1).all():
        return slice(int(rows[0]), int(rows[-1]) + 1)
    return rows
