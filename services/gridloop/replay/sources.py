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
    if scenario.dispatch_prices or scenario.system_load:
        history = _with_ercots_reports(history, scenario)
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


def _with_ercots_reports(history: History, scenario: Scenario) -> History:
    from gridloop.feeds import ReadOptions, read_load_forecast, read_prices, read_system_load

    if history.synthetic:
        option = "--dispatch-prices" if scenario.dispatch_prices else "--system-load"
        raise InputError(f"{option} needs real prices and weather: --prices and --weather, or --point")
    options = ReadOptions(point=scenario.point, timezone=scenario.timezone)
    dispatch, load, forecast = (
        [Path(name) for name in names]
        for names in (scenario.dispatch_prices, scenario.system_load, scenario.load_forecast)
    )
    return replace(
        history,
        dispatch=read_prices(dispatch, options) if dispatch else None,
        system_load=read_system_load(load, options) if load else None,
        load_forecast=read_load_forecast(forecast, options) if forecast else None,
    )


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
