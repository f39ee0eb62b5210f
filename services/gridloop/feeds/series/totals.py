"""A register's running totals: how to know them, and the energy of each interval from them."""

from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.timegrid import DAY_S, HOUR_S
from gridloop.feeds.series.steps import usual_step_s

_QUARTER_S = 900
LEAST_TOTAL_KWH = 100
_RISES_FOR_A_FALL = 20
_RESET_SHARE = 0.9
"""A total that falls below this share of itself has started again. A smaller fall is export."""


@dataclass(frozen=True)
class Resemblance:
    """For each meter, whether its values can only be totals, and whether they may be."""

    certain: Bools
    likely: Bools


def resemblance(firsts: Ints, kwh: Floats) -> Resemblance:
    """``kwh`` is sorted by meter and time, and ``firsts`` has each meter's first row.

    Use goes up and down, by a good share of itself. A total hardly ever falls, and soon dwarfs its changes.
    """
    change = np.diff(kwh, prepend=kwh[:1])
    change[firsts] = 0
    rises = np.add.reduceat(change > 0, firsts, dtype=np.int64)
    falls = np.add.reduceat(change < 0, firsts, dtype=np.int64)
    mean_kwh = np.add.reduceat(kwh, firsts) / np.diff(firsts, append=len(kwh))
    mean_rise_kwh = np.add.reduceat(change.clip(min=0, out=change), firsts) / np.maximum(rises, 1)
    climbs = rises >= _RISES_FOR_A_FALL * falls
    large = (mean_kwh >= LEAST_TOTAL_KWH) & (mean_kwh >= 100 * mean_rise_kwh)
    # The register of a home that exports falls too, but no load is so steady.
    steady = large & (mean_kwh >= 1000 * mean_rise_kwh)
    return Resemblance(
        certain=climbs & large & (rises >= 5),
        likely=(climbs & (rises >= 24)) | (climbs & large & (rises >= 2)) | (steady & (rises >= 2)),
    )


def grid_step_s(time: Ints, distances: Ints) -> int:
    """The step of readings that keep to a usual one; for others, a quarter or an hour."""
    step_s = usual_step_s(distances) or HOUR_S
    is_usual = step_s % 300 == 0 and (HOUR_S % step_s == 0 or step_s % HOUR_S == 0)
    if step_s >= DAY_S or (is_usual and not ((time - time[0]) % step_s).any()):
        return step_s
    return _QUARTER_S if np.median(distances) <= _QUARTER_S else HOUR_S


def without_dropouts(total: Floats) -> Bools:
    """All readings but the zeros that some sensors report while they start, before they count on."""
    counting = np.flatnonzero(total != 0)
    following = np.searchsorted(counting, np.arange(len(total)))
    between = (total == 0) & (following > 0) & (following < len(counting))
    after = following[between]
    keep = np.ones(len(total), dtype=bool)
    keep[between] = total[counting[after]] < total[counting[after - 1]]
    return keep


def rises_kwh(total: Floats) -> Floats:
    """The energy from each reading to the next, or NaN where the register started again."""
    is_reset = (total[1:] >= 0) & (total[1:] < _RESET_SHARE * total[:-1])
    return np.where(is_reset, np.nan, np.diff(total))


def onto_grid(time: Ints, between_kwh: Floats, step_s: int) -> tuple[Ints, Floats]:
    """The starts and energies of the whole intervals that lie between readings with known energy.

    The energy between two readings is taken to have flowed evenly.
    """
    known = ~np.isnan(between_kwh)
    if step_s >= DAY_S:
        return time[:-1][known], between_kwh[known].round(9)
    on_own_grid = not ((time - time[0]) % step_s).any()
    first = time[0] if on_own_grid else time[0] + -time[0] % step_s
    edges = np.arange(first, time[-1] + 1, step_s)
    so_far_kwh = np.append(0, np.cumsum(np.where(known, between_kwh, 0)))
    unknown_so_far_s = np.append(0, np.cumsum(np.where(known, 0, np.diff(time))))
    whole = np.diff(np.interp(edges, time, unknown_so_far_s)) == 0
    return edges[:-1][whole], np.diff(np.interp(edges, time, so_far_kwh))[whole].round(6)
