"""From wall-clock times to UTC, across the hour that spring skips and the one that autumn repeats."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.timegrid import DAY_S, zone

Column = np.ndarray[Any, Any]
_CHANGES_FALL_ON_S = 900


def wall_text(wall: int) -> str:
    return datetime.fromtimestamp(wall, UTC).strftime("%Y-%m-%d %H:%M")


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
