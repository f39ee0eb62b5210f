"""Sunshine under a clear sky, for weather that has none measured."""

import math
from functools import lru_cache

from gridloop.contracts.timegrid import DAY_S

_YEAR_DAYS = 365.2422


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
