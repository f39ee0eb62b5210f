"""From wall-clock times to UTC, across the hour that spring skips and the one that autumn repeats."""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.errors import InputError
from gridloop.contracts.timegrid import DAY_S, HOUR_S, zone

Column = np.ndarray[Any, Any]
_CHANGES_FALL_ON_S = 900


def wall_text(wall: int) -> str:
    return datetime.fromtimestamp(wall, UTC).strftime("%Y-%m-%d %H:%M")


def zone_named(heading: str) -> str | None:
    """The zone in a heading such as ``time_utc``, ``Time (GMT-06:00)`` or ``valid(America/Chicago)``."""
    if place := re.search(r"(America|US|Etc|Europe|Australia|Pacific)/[\w/+-]+", heading):
        try:
            zone(place[0])
        except InputError:
            return None
        return "UTC" if place[0] == "Etc/UTC" else place[0]
    words = re.sub(r"([a-z])([A-Z])", r"\1 \2", heading).lower().replace("\u2212", "-")
    found = re.search(r"(?:(?<![a-z])(?:utc|gmt)|utc$)(?:\s*([+-])\s*(\d\d?)(?::?(\d\d))?)?", words)
    if not found:
        return None
    sign, hours, minutes = found[1], int(found[2] or 0), int(found[3] or 0)
    if minutes or hours > 12:
        return None
    if hours:
        return fixed_zone(hours * HOUR_S * (-1 if sign == "-" else 1))
    return None if "local" in words else "UTC"


def fixed_zone(offset_s: int) -> str:
    """The name of the zone that keeps one offset of whole hours. Such names have the sign reversed."""
    return f"Etc/GMT{-offset_s // HOUR_S:+d}"


def standard_offset_s(timezone: str, wall: int) -> int:
    """How far the zone is ahead of UTC without daylight saving."""
    moment = datetime.fromtimestamp(wall, UTC).replace(tzinfo=zone(timezone))
    return int(((moment.utcoffset() or timedelta()) - (moment.dst() or timedelta())).total_seconds())


def utc_bounds(wall: Ints, timezone: str) -> tuple[Ints, Ints]:
    """Each time by the offset before and after a clock change.

    The two are equal on most days. The second is later in a repeated hour, and earlier in a skipped one.
    """
    place = zone(timezone)

    def offset(moment: int, fold: int) -> int:
        shift = datetime.fromtimestamp(moment, UTC).replace(tzinfo=place, fold=fold).utcoffset()
        return int(shift.total_seconds()) if shift else 0

    if not len(wall):
        return wall, wall
    first = int(wall.min()) // DAY_S
    day = wall // DAY_S - first
    before = np.zeros(int(day.max()) + 1, dtype=np.int64)
    after = before.copy()
    for number in np.flatnonzero(np.bincount(day)).tolist():
        before[number] = offset((first + number) * DAY_S, 0)
        after[number] = offset((first + number + 1) * DAY_S, 1)
    early = wall - before[day]
    late = early.copy()
    rows = np.flatnonzero((before != after)[day])
    slots, slot = np.unique(wall[rows] - wall[rows] % _CHANGES_FALL_ON_S, return_inverse=True)
    for fold, moments in enumerate((early, late)):
        moments[rows] = wall[rows] - np.array([offset(s, fold) for s in slots.tolist()], dtype=np.int64)[slot]
    return early, late


def second_passes(
    wall: Ints, rows: Ints, series: Sequence[Column], values: Floats | None
) -> tuple[Bools, int | None]:
    """Which of ``rows``, all in repeated hours that no flag tells apart, belong to the second pass.

    The file's order decides, for each combination of ``series``. Also gives a row of an hour that comes
    only once, and is taken as the first pass.
    """
    newest_first = np.count_nonzero(wall[1:] < wall[:-1]) > np.count_nonzero(wall[1:] > wall[:-1])
    hours: dict[tuple[int, ...], list[int]] = defaultdict(list)
    names = zip((wall[rows] // DAY_S).tolist(), *(column[rows].tolist() for column in series), strict=True)
    for row, name in zip(rows.tolist(), names, strict=True):
        hours[name].append(row)
    second, lone = [], None
    for members in hours.values():
        by_time: dict[int, list[int]] = defaultdict(list)
        latest, turned = -(2**62), False
        after_turn = set()
        for row in reversed(members) if newest_first else members:
            by_time[int(wall[row])].append(row)
            turned |= wall[row] < latest
            latest = max(latest, int(wall[row]))
            if turned:
                after_turn.add(row)
        if not turned and len(by_time) == len(members):
            lone = members[0]
        for same in by_time.values():
            if len(same) == 1:
                second += [row for row in same if row in after_turn]
            elif values is not None and len(set(values[same].tolist())) == 2:
                second += [row for row in same if values[row] != values[same[0]]]
            else:
                second += same[len(same) // 2 :]
    return np.isin(rows, second), lone


def ends_by_the_clock(end: Ints, step_s: int, timezone: str) -> Bools:
    """Of intervals named by their end, those at a clock change whose name is what the clock then showed.

    Some files add the length to the start, so that the hour from 01:00 is always called 02:00. Others read
    the clock, and call it 03:00 in spring and 01:00 in autumn. The names of each night show which.
    """
    start_shift, end_shift = (np.subtract(*utc_bounds(wall, timezone)) for wall in (end - step_s, end))
    by_the_clock = np.zeros(len(end), dtype=bool)
    near = (start_shift != 0) | (end_shift != 0)
    for day in np.unique(end[near] // DAY_S).tolist():
        night = near & (end // DAY_S == day)
        entering, leaving = night & (start_shift == 0), night & (end_shift == 0)
        is_spring = (start_shift + end_shift)[night].max() > 0
        if is_spring and not entering.any():
            by_the_clock |= leaving
        elif not is_spring and entering.sum() > leaving.sum():
            by_the_clock |= night
    return by_the_clock
