"""A household's appliances and car, as its owner describes them, and as one week's jobs and stays."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path

import numpy as np

from gridloop.contracts.arrays import Ints
from gridloop.contracts.errors import InputError
from gridloop.contracts.timegrid import zone
from gridloop.feeds.tables.table import Table, read_table
from gridloop.programs.priority.household import Job, Store
from gridloop.programs.priority.studies.series import numbers_within, require

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_GROUPS = {"daily": range(7), "weekdays": range(5), "weekends": range(5, 7)}
_MOST_APPLIANCES = 20
_MOST_STAGES = 48
_LONGEST_DELAY_S = 24 * 3600


@dataclass(frozen=True)
class Appliance:
    name: str
    stages_kw: tuple[float, ...]
    stage_minutes: int
    weekdays: frozenset[int]
    ready_s: int
    within_hours: float
    late_usd_per_hour: float = 0.5
    undone_usd: float = 3.0
    on_time_usd: float = 0.0
    pause_minutes: int = 60

    def by_slot_kw(self, slot_s: int) -> tuple[float, ...]:
        minutes_kw = np.repeat(self.stages_kw, self.stage_minutes)
        minutes_kw = np.pad(minutes_kw, (0, -len(minutes_kw) % (slot_s // 60)))
        return tuple(minutes_kw.reshape(-1, slot_s // 60).mean(axis=1).round(9).tolist())

    def jobs(self, slots: Ints, slot_s: int, days: list[date], timezone: str) -> Iterator[Job]:
        """Each run must end before the next is ready, and within the week."""
        stages_kw = self.by_slot_kw(slot_s)
        ready = [_moment(day, self.ready_s, timezone) for day in days if day.weekday() in self.weekdays]
        # To be any later costs more than to leave it undone.
        delay_s = min(3600 * self.undone_usd / max(self.late_usd_per_hour, 1e-9), _LONGEST_DELAY_S)
        for start, following in zip(ready, [*ready[1:], math.inf][: len(ready)], strict=True):
            due = start + self.within_hours * 3600
            first = int(np.searchsorted(slots, start))
            on_time, end = np.searchsorted(slots + slot_s, [due, min(due + delay_s, following)], "right")
            if first == len(slots) or slots[first] >= start + slot_s:
                continue
            if end == len(slots):
                first = max(min(first, len(slots) - len(stages_kw)), 0)
            late_usd = self.late_usd_per_hour * slot_s / 3600
            pause = max(self.pause_minutes * 60 // slot_s, 1)
            yield Job(
                stages_kw=stages_kw,
                first=first,
                due=int(on_time),
                end=int(end),
                late_usd_per_slot=late_usd,
                undone_usd=self.undone_usd,
                on_time_usd=self.on_time_usd,
                pause_slots=pause,
            )


@dataclass(frozen=True)
class Car:
    """The thesis's commuter: away on weekdays from 08:00 to 17:30, and wanted full when it leaves."""

    daily_kwh: float
    capacity_kwh: float = 16.0
    charge_kw: float = 3.3
    discharge_kw: float = 0.0
    efficiency: float = 0.95

    def __post_init__(self) -> None:
        require("--car-capacity-kwh", self.capacity_kwh, 1, 1000)
        require("--car-daily-kwh, at most --car-capacity-kwh,", self.daily_kwh, 0, self.capacity_kwh)
        require("--car-kw", self.charge_kw, 0.1, 100)

    def stays(self, slots: Ints, days: list[date], timezone: str) -> Iterator[Store]:
        for day in (day for day in days if day.weekday() < 5):
            leaves = day + timedelta(days=3 if day.weekday() == 4 else 1)
            stay = [_moment(day, 63_000, timezone), _moment(leaves, 28_800, timezone)]
            first, end = np.searchsorted(slots, stay).tolist()
            if first < end and slots[first] < stay[0] + 3600:
                sizes = self.capacity_kwh, self.charge_kw, self.discharge_kw, self.efficiency
                yield Store(first, end, *sizes, self.capacity_kwh - self.daily_kwh, self.capacity_kwh)


def _moment(day: date, clock_s: int, timezone: str) -> int:
    return int((datetime.combine(day, time(), zone(timezone)) + timedelta(seconds=clock_s)).timestamp())


def _stages(table: Table, row: int, text: str) -> tuple[float, ...]:
    words = [word.rstrip(",") for word in re.split(r"[\s;|]+", text) if word]
    try:
        stages = tuple(float(word.replace(",", ".")) for word in words)
    except ValueError:
        stages = ()
    if not 0 < len(stages) <= _MOST_STAGES or not all(0 <= stage <= 100 for stage in stages):
        advice = f"give 1 to {_MOST_STAGES} powers from 0 to 100 kW with spaces between, such as 2 0.3 1.8"
        raise table.error(row, f"stages_kw is {text[:60]!r}; {advice}")
    return stages


def _weekdays(table: Table, row: int, text: str) -> frozenset[int]:
    found: set[int] = set()
    for word in re.split(r"[\s,;|]+", text.lower().strip(" ,;|")):
        days = _GROUPS.get(word) or [
            n for n, day in enumerate(_DAYS) if len(word) > 1 and day.startswith(word)
        ]
        if not days:
            raise table.error(row, f"days is {text[:60]!r}; give daily, weekdays, weekends or mon wed sat")
        found.update(days)
    return frozenset(found)


def read_appliances(file: Path) -> tuple[Appliance, ...]:
    table = read_table(file, ("name", "stages_kw", "ready", "within_hours"))
    if not 0 < len(table) <= _MOST_APPLIANCES:
        raise InputError(f"has {len(table)} appliances; give 1 to {_MOST_APPLIANCES}", file=file)

    def numbers(column: str, default: float | None, least: float, most: float) -> list[float]:
        values = numbers_within(table, column, default, least, most)
        if column.endswith("minutes"):
            table.refuse(values % 1 != 0, column, "which is not a whole number")
        return list(values.tolist())

    ready_s = table.clocks("ready")
    table.refuse(ready_s >= 86_400, "ready", "which is not a time of day before 24:00")
    columns = zip(
        table.texts("name"),
        (_stages(table, row, text) for row, text in enumerate(table.texts("stages_kw"))),
        map(int, numbers("stage_minutes", 15, 1, 240)),
        (_weekdays(table, row, text) for row, text in enumerate(table.texts("days", "daily"))),
        ready_s.tolist(),
        numbers("within_hours", None, 0, 48),
        numbers("late_usd_per_hour", Appliance.late_usd_per_hour, 0, 1000),
        numbers("undone_usd", Appliance.undone_usd, 0, 1000),
        numbers("on_time_usd", Appliance.on_time_usd, 0, 1000),
        map(int, numbers("pause_minutes", Appliance.pause_minutes, 1, 240)),
        strict=True,
    )
    appliances = tuple(Appliance(*row) for row in columns)
    for row, each in enumerate(appliances):
        hours = len(each.stages_kw) * each.stage_minutes / 60
        if hours > min(each.within_hours, 24):
            cause = f"its stages take {hours:g} hours, which is more than within_hours or a day"
            raise table.error(row, cause)
    return appliances
