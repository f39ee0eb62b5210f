"""What each color's interruptions would mean for heating and cooling.

A unit that must wait falls behind, its home drifts, and it catches up once it is served again. Equipment is
sized to its house, so one course of running and falling behind serves for all homes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.timegrid import INTERVAL_H
from gridloop.programs.priority.subscribing.survey import Survey


@dataclass(frozen=True)
class Season:
    """Heating or cooling, with a value for each of one feeder's homes."""

    rated_kw: Floats
    run_c: Floats
    """How far one interval of running moves the temperature."""
    from_ideal_c: Floats
    """How far the setpoint is from the temperature that the household likes best."""
    to_limit_c: Floats


@dataclass(frozen=True)
class Course:
    """Of one season. Tables have a row for each color and a column for each interval."""

    running: Floats
    """The share of the interval for which a unit runs."""
    behind: Floats
    """In intervals of running."""


def seasons(survey: Survey) -> tuple[Season, Season]:
    """Cooling, then heating. A home without a unit, and gas heat, draw nothing and are never held back."""
    hvac, model, ideal_c = survey.hvac, survey.model, survey.preferences.comfort_c
    cooling_kw, heating_kw = hvac.cooling_kw * hvac.present, hvac.heating_kw * hvac.present
    cooling = Season(
        rated_kw=cooling_kw,
        run_c=model.cooling_c_kwh * cooling_kw * INTERVAL_H,
        from_ideal_c=hvac.cooling_setpoint_c - ideal_c,
        to_limit_c=hvac.max_temperature_c - hvac.cooling_setpoint_c,
    )
    heating = Season(
        rated_kw=heating_kw,
        run_c=model.heating_c_kwh * heating_kw * INTERVAL_H,
        from_ideal_c=ideal_c - hvac.heating_setpoint_c,
        to_limit_c=hvac.heating_setpoint_c - hvac.min_temperature_c,
    )
    return cooling, heating


def course(of_feeders: Sequence[Season], load_kw: Floats, leak: float, served: Bools) -> Course:
    """``load_kw`` is what the season's units draw if they are never held back."""
    rated_kw = np.concatenate([season.rated_kw for season in of_feeders])
    if not rated_kw.any() or not load_kw.any():
        return Course(np.zeros(served.shape), np.zeros(served.shape))
    units = rated_kw > 0
    run_c = np.concatenate([season.run_c for season in of_feeders])[units]
    to_limit_c = np.concatenate([season.to_limit_c for season in of_feeders])[units]
    wanted = (load_kw / rated_kw.sum()).clip(0, 1).tolist()
    most_behind = float(np.median(to_limit_c / run_c))
    courses = np.array([_follow(wanted, row.tolist(), leak, most_behind) for row in served])
    return Course(running=courses[:, :, 0], behind=courses[:, :, 1])


def _follow(
    wanted: list[float], served: list[bool], leak: float, most_behind: float
) -> list[tuple[float, float]]:
    behind, steps = 0.0, []
    for share, is_served in zip(wanted, served, strict=True):
        owed = behind * (1 - leak) + share
        # At its temperature limit a unit runs, served or not.
        running = min(owed if is_served else max(owed - most_behind, 0.0), 1.0)
        behind = owed - running
        steps.append((running, behind))
    return steps


def discomfort_usd(survey: Survey, season: Season, course: Course) -> Floats:
    """By color and home, on the scale by which a replay scores comfort."""
    drift_c = course.behind.sum(axis=1)[:, None] * season.run_c
    squared_drift = (course.behind**2).sum(axis=1)[:, None] * season.run_c**2
    usd: Floats = survey.preferences.discomfort_usd * (2 * season.from_ideal_c * drift_c + squared_drift)
    return usd
