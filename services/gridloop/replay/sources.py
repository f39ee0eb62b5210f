"""Finds the history that a scenario asks for: in its files, at its sources, or made up."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from gridloop.contracts.errors import InputError
from gridloop.replay.history import History
from gridloop.replay.scenario import Scenario
from gridloop.replay.synthetic import synthetic_history

Progress = Callable[[str, float], None]
"""Takes a task's name and the share of it that is done."""


def load_history(scenario: Scenario, progress: Progress) -> History:
    if scenario.prices and scenario.weather:
        history = _read(scenario)
    elif scenario.prices or scenario.weather or scenario.day_ahead:
        lacking = " and ".join(f"--{key}" for key in ("prices", "weather") if not getattr(scenario, key))
        raise InputError(f"a replay of files also needs {lacking}")
    elif scenario.point:
        history = _download(scenario, scenario.point, progress)
    else:
        history = synthetic_history(scenario.first_day, scenario.last_day, scenario.local_zone)
    latitude = history.latitude if scenario.latitude is None else scenario.latitude
    longitude = history.longitude if scenario.longitude is None else scenario.longitude
    return replace(history, latitude=latitude, longitude=longitude)


def _read(scenario: Scenario) -> History:
    from gridloop.feeds import ReadOptions, read_prices, read_weather

    options = ReadOptions(point=scenario.point, timezone=scenario.timezone)
    prices = read_prices([Path(name) for name in scenario.prices], options)
    weather = read_weather([Path(name) for name in scenario.weather], options, onto=prices)
    day_ahead = [Path(name) for name in scenario.day_ahead]
    return History(prices, weather, read_prices(day_ahead, options) if day_ahead else None)


def _download(scenario: Scenario, point: str, progress: Progress) -> History:
    from gridloop.feeds import download_history

    if scenario.first_day is None or scenario.last_day is None:
        raise InputError("--point with no files downloads real history, and needs --from and --to")
    found = download_history(
        point,
        scenario.first_day,
        scenario.last_day,
        timezone=scenario.local_zone,
        progress=progress,
        latitude=scenario.latitude,
        longitude=scenario.longitude,
    )
    return History(found.prices, found.weather, found.day_ahead, False, found.latitude, found.longitude)
