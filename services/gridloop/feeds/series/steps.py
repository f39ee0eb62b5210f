"""The length of a series' intervals, from the distances between its times."""

import numpy as np

from gridloop.contracts.arrays import Ints
from gridloop.contracts.timegrid import DAY_S, HOUR_S


def usual_step_s(distances: Ints) -> int | None:
    """The shortest distance that is common. Longer ones are gaps, and rare shorter ones are stray rows."""
    distances = distances[distances > 0]
    if not len(distances):
        return None
    step_s = int(np.quantile(distances, 0.1, method="lower"))
    return DAY_S if abs(step_s - DAY_S) == HOUR_S else step_s


def step_by_meter_s(time: Ints, name_index: Ints) -> int | None:
    """The usual step of rows in any order."""
    order = np.lexsort((time, name_index))
    return usual_step_s(np.diff(time[order])[np.diff(name_index[order]) == 0])


def step_text(step_s: int) -> str:
    units = ((DAY_S, "day"), (HOUR_S, "hour"), (60, "minute"), (1, "second"))
    unit_s, unit = next(pair for pair in units if step_s % pair[0] == 0)
    return f"{step_s // unit_s} {unit}{'s' * (step_s > unit_s)}"
