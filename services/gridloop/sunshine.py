"""Sunshine: which time a measured value stands for, and a clear sky's for weather that has none.

Most sources give the mean of the time before a stamp. A ``WeatherSeries`` and a tidy file have the value at
the stamp. A ``Weather`` message is held until the next one, so it has the mean of the time after.
"""

import math
from functools import lru_cache

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.timegrid import DAY_S, HOUR_S

_YEAR_DAYS = 365.2422
_FARTHEST_NEIGHBOR_S = 3 * HOUR_S


def half_a_step_later(time: Ints, ghi_w_m2: Floats) -> Floats:
    """Each value's mean with the next. A value with no next one within three hours stays as it is.

    This turns means of the time before into values at the stamps, and those into means of the time after.
    """
    following = np.append(ghi_w_m2[1:], np.nan)
    is_near = np.append(np.diff(time) <= _FARTHEST_NEIGHBOR_S, False)
    return np.where(is_near & ~np.isnan(following), ((ghi_w_m2 + following) / 2).round(2), ghi_w_m2)


@lru_cache(maxsize=64)
def clear_sky_w_m2(moment: int, latitude: float, longitude: float) -> float:
    """Irradiance on level ground, by Haurwitz's model."""
    season = 2 * math.pi * (moment / DAY_S % _YEAR_DAYS - 80) / _YEAR_DAYS
    declination = math.radians(23.44) * math.sin(season)
    sundial_minutes = 9.87 * math.sin(2 * season) - 7.53 * math.cos(season) - 1.5 * math.sin(season)
    hour_angle = math.radians((moment % DAY_S / 60 + sundial_minutes) / 4 + longitude - 180)
    north = math.radians(latitude)
    height = math.sin(north) * math.sin(declination)
    height += math.cos(north) * math.cos(declination) * math.cos(hour_angle)
    return 1098 * height * math.exp(-0.057 / height) if height > 0 else 0.0
