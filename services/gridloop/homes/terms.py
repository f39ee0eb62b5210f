"""The terms of the model that every home is fitted with, and what is believed of them beforehand.

A home's load is its other load, less its solar power, plus cooling, plus heating. Cooling follows a sum of
terms in degrees where that sum is above zero, and so does heating. The first term of each sum is a typical
home's, and the others let a home depart from it.
"""

from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.homes.hours import Hours

# fmt: off
_USUAL_DAY = np.array([
    0.78, 0.70, 0.66, 0.65, 0.66, 0.73, 0.90, 1.02, 1.00, 0.97, 0.96, 0.96,
    0.97, 0.97, 0.98, 1.04, 1.15, 1.30, 1.40, 1.42, 1.40, 1.30, 1.14, 0.94,
])
# fmt: on
_COOLS_ABOVE_C, _HEATS_BELOW_C = 16.0, 15.0
_SUN_C_PER_W_M2 = 0.010
_EFFICIENCY_LOSS_PER_C = 0.02
_OTHER_LOAD_PER_C = 0.008
"""Other load falls by this share for each degree that the season is warmer. A meter cannot tell that from
cooling, so it is taken as known."""


@dataclass(frozen=True)
class Terms:
    """A column for each term and a row for each hour."""

    columns: Floats
    spread: Floats
    """How far each term's weight is expected to lie from zero, as a multiple of the first term's."""
    scale: Floats
    """What the sum is multiplied by in each hour."""

    @classmethod
    def of(cls, terms: list[tuple[Floats, float]], scale: Floats | None = None) -> "Terms":
        columns = np.stack([column for column, _ in terms], axis=1)
        spread = np.array([spread for _, spread in terms])
        return cls(columns, spread, np.ones(len(columns)) if scale is None else scale)


def lagged(values: Floats, hours: float) -> Floats:
    """What a store of heat with this time constant makes of hourly values."""
    kept = float(np.exp(-1 / hours))
    level = float(values[: round(hours)].mean())
    levels = []
    for value in values.tolist():
        level = kept * level + (1 - kept) * value
        levels.append(level)
    return np.array(levels)


def other_terms(hours: Hours) -> Terms:
    """Other load: a usual day, and lights. Each hour of the day also has a level of its own."""
    awake = (hours.hour_of_day >= 6) & (hours.hour_of_day < 23)
    dark = awake * (1 - hours.clear_sky_w_m2 / 150).clip(0)
    season = 1 - _OTHER_LOAD_PER_C * (lagged(hours.outdoor_c, 240) - 20)
    return Terms.of([(_USUAL_DAY[hours.hour_of_day] * season, np.inf), (dark - dark.mean(), 0.2)])


def solar_terms(hours: Hours) -> Terms:
    """Sunshine on a roof that may face east or west, and that is tilted toward a low sun."""
    sun = hours.sun_w_m2 / 1000
    turn = 2 * np.pi * (hours.start / 86_400 + hours.place.longitude / 360 + 1 / 48)
    low_sun = 1 - hours.clear_sky_w_m2 / 1000
    return Terms.of([(-sun, np.inf), (-sun * np.sin(turn), 1.0), (-sun * low_sun, 1.0)])


def cooling_terms(hours: Hours) -> Terms:
    terms = [(_felt_c(hours) - _COOLS_ABOVE_C, np.inf), *_departures(hours)]
    terms.append(((hours.outdoor_c - 30).clip(0), 0.3))
    return Terms.of(terms, scale=np.exp(_EFFICIENCY_LOSS_PER_C * (hours.outdoor_c - 30)))


def heating_terms(hours: Hours) -> Terms:
    terms = [(_HEATS_BELOW_C - _felt_c(hours), np.inf), *_departures(hours)]
    return Terms.of([*terms, ((5 - hours.outdoor_c).clip(0), 0.5)])


def _felt_c(hours: Hours) -> Floats:
    """The outdoor temperature as a typical house feels it: late, and with the sun."""
    outdoor_c = 0.7 * lagged(hours.outdoor_c, 1) + 0.3 * lagged(hours.outdoor_c, 24)
    return outdoor_c + _SUN_C_PER_W_M2 * lagged(hours.sun_w_m2, 2)


def _departures(hours: Hours) -> list[tuple[Floats, float]]:
    """Another setpoint, more or less mass, more or less glass, humidity, and a thermostat's schedule."""
    slow_c = lagged(hours.outdoor_c, 24)
    sun_c = _SUN_C_PER_W_M2 * hours.sun_w_m2
    clear_c = _SUN_C_PER_W_M2 * lagged(hours.clear_sky_w_m2, 2)
    turn = 2 * np.pi * hours.hour_of_day / 24
    return [
        (np.ones(len(turn)), 3.0),
        (hours.outdoor_c - slow_c, 0.3),
        (lagged(hours.outdoor_c, 5) - slow_c, 0.3),
        (sun_c, 0.4),
        (lagged(sun_c, 4), 0.6),
        (lagged(sun_c, 24) - sun_c.mean(), 1.0),
        (clear_c - clear_c.mean(), 0.4),
        (hours.dew_point_c - hours.dew_point_c.mean(), 0.2),
        *((wave(turns * turn), 1.5) for turns in (1, 2, 3) for wave in (np.sin, np.cos)),
        *((wave(turn) * (slow_c - slow_c.mean()), 0.15) for wave in (np.sin, np.cos)),
    ]
