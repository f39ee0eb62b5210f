"""Fitting homes, from Python."""

from collections.abc import Callable, Iterable
from datetime import date
from pathlib import Path

from gridloop.contracts.faults import Faults
from gridloop.contracts.series import MeterSeries, WeatherSeries
from gridloop.feeds.options import ReadOptions
from gridloop.feeds.series.many_meters import read_meter_groups
from gridloop.feeds.series.meter_groups import MeterGroups
from gridloop.homes.fit import HomesFit
from gridloop.homes.hours import Place


def fit_homes(
    meters: MeterSeries | Iterable[Path | str] | Path | str,
    weather: WeatherSeries,
    options: ReadOptions | None = None,
    *,
    first_day: date | None = None,
    last_day: date | None = None,
    latitude: float = Place.latitude,
    longitude: float = Place.longitude,
    progress: Callable[[str, float], None] = lambda task, done: None,
) -> HomesFit:
    """Learn each home's heating, cooling and other load. Files may be larger than the memory.

    ``options`` gives the homes' time zone, and the place gives the sun's course.
    """
    faults = Faults()
    files = []
    if not isinstance(meters, MeterSeries):
        several = meters if isinstance(meters, Iterable) and not isinstance(meters, str | bytes) else [meters]
        files = [faults.path("each of meters", file) for file in several]
    if faults.instance("weather", weather, WeatherSeries) and not len(weather.time):
        faults.add("weather is empty")
    faults.instance("options", options, ReadOptions, optional=True)
    faults.instance("first_day", first_day, date, optional=True)
    faults.instance("last_day", last_day, date, optional=True)
    faults.number("latitude", latitude, -90, 90)
    faults.number("longitude", longitude, -180, 180)
    faults.refuse()
    options = options or ReadOptions()
    groups = (
        MeterGroups.of(meters)
        if isinstance(meters, MeterSeries)
        else read_meter_groups(files, options, progress)
    )
    place = Place(options.timezone or Place.timezone, latitude, longitude)
    return HomesFit(groups, weather, place, days=(first_day, last_day), progress=progress)
