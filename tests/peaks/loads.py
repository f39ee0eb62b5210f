"""Made-up summers of ERCOT's load."""

from datetime import date

import numpy as np

from gridloop.contracts.series import SystemLoadSeries
from gridloop.contracts.timegrid import day_bounds

MAY = date(2030, 5, 1)
DAYS = 153


def moment(day, hour=0.0):
    return day_bounds(day, "America/Chicago")[0] + round(hour * 3600)


def load_with(peaks_mw, peak_hour=16.5, first=MAY, step_s=3600):
    """Each day is a cosine with its top at ``peak_hour``."""
    hours = (np.arange(86_400 // step_s) + 0.5) * step_s / 3600
    days = np.outer(peaks_mw, 0.8 + 0.2 * np.cos((hours - peak_hour) * np.pi / 12))
    return SystemLoadSeries(moment(first) + step_s * np.arange(days.size), days.ravel(), step_s)


def summer_peaks_mw(seed=0):
    """From May to September: the season, and spells of weather that last about a week."""
    weather = np.convolve(np.random.default_rng(seed).normal(0, 0.015, DAYS + 6), np.ones(7), "valid")
    return 80_000 * np.exp(weather - 0.1 * ((np.arange(DAYS) - 100) / 60) ** 2)


def without(load, start, end):
    kept = (load.interval_start < start) | (load.interval_start >= end)
    return SystemLoadSeries(load.interval_start[kept], load.load_mw[kept], load.step_s)
