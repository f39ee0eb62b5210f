"""Day-ahead forecasts as a page."""

import numpy as np

from gridloop.contracts.timegrid import DAY_S
from gridloop.forecast.studies.scores import Backtest, Score, Track
from gridloop.reports.charts import BASELINE_COLOR, COLORS, LIMIT_COLOR, Chart, dots, line, local_times
from gridloop.reports.page import Page, Section, Table


def _share(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.1%}"


def _kw(value: float) -> str:
    return f"{value:,.0f} kW" if value >= 1000 else f"{value:.3f} kW"


def _scores(result: Backtest) -> dict[str, Score]:
    tracks = {"Homes": result.homes, "Feeder": result.feeder}
    return {name: score for name, track in tracks.items() if track and (score := track.score())}


def score_table(result: Backtest) -> Table:
    header = ["", "RMSE", "Yesterday's", "Better by", "MAPE", "Yesterday's", "Within the 90% band"]
    rows = [
        [
            name,
            *map(_kw, (score.rmse_kw, score.yesterday_rmse_kw)),
            *map(_share, (score.improvement, score.mape, score.yesterday_mape, score.within_90_band)),
        ]
        for name, score in _scores(result).items()
    ]
    return Table(header, rows)


def forecast_page(result: Backtest) -> Page:
    days, scores = result.days, _scores(result)
    verdict = [
        f"{name}: the error is {_kw(score.rmse_kw)}, against {_kw(score.yesterday_rmse_kw)} "
        "for the same time yesterday."
        for name, score in scores.items()
    ]
    method = (
        "Each day was forecast at its first midnight, from the days before it. The homes' error is the mean "
        "of each home's root mean square error. The feeder is the sum of the meters."
    )
    sections = [Section("Scores", [method, score_table(result)])]
    if "Feeder" in scores:
        sections.append(Section("The feeder", [_peak_week(result), _by_hour(result)]))
    if result.homes:
        sections.append(Section("The homes", [_by_home(result.homes)]))
    stand_in = ["Observed weather stands in for its forecast, so live errors will be larger."]
    return Page(
        "Day-ahead forecasts",
        f"{len(days.meters.meter_ids):,} series, {result.first} to {result.last}, "
        f"slots of {days.step_s // 60} minutes, {days.timezone}",
        verdict,
        sections,
        stand_in if days.weather else [],
    )


def _peak_week(result: Backtest) -> Chart:
    track, start = result.feeder, result.slot_start
    week = np.abs(start - start[np.nanargmax(track.measured_kw)]) <= 3.5 * DAY_S
    times = local_times(start[week], result.days.timezone)
    expected_kw, band_kw = track.expected_kw[week, 0], 1.645 * track.deviation_kw[week, 0]
    edge = {"width": 0, "color": COLORS[0]}
    return Chart(
        "The week around the peak",
        [
            line("", times, expected_kw - band_kw, **edge) | {"showlegend": False},
            line("90% band", times, expected_kw + band_kw, **edge)
            | {"fill": "tonexty", "fillcolor": "rgba(0,114,178,0.15)"},
            line("Forecast", times, expected_kw, color=COLORS[0]),
            line("Measured", times, track.measured_kw[week, 0], color=LIMIT_COLOR),
        ],
        y_title="kW",
    )


def _by_hour(result: Backtest) -> Chart:
    track = result.feeder
    scored = track.scored[:, 0]
    hour = np.array(
        [int(time[11:13]) for time in local_times(result.slot_start[scored], result.days.timezone)]
    )
    hours = np.unique(hour)
    traces = []
    for name, kw, color in (
        ("Same time yesterday", track.yesterday_kw, BASELINE_COLOR),
        ("Forecast", track.expected_kw, COLORS[0]),
    ):
        squares = np.bincount(hour, (kw - track.measured_kw)[scored, 0] ** 2)[hours]
        traces.append(line(name, hours, np.sqrt(squares / np.bincount(hour)[hours]), color=color))
    return Chart("Error by time of day", traces, "Local hour", "RMSE, kW", {"yaxis": {"rangemode": "tozero"}})


def _by_home(track: Track) -> Chart:
    naive_kw, own_kw = track.rmse_kw(track.yesterday_kw), track.rmse_kw(track.expected_kw)
    ends = [0, naive_kw.max()]
    return Chart(
        "Each home's error: below the line, the forecast is better",
        [
            line("No better", ends, ends, color=BASELINE_COLOR, dash="dash"),
            dots("Home", naive_kw, own_kw, color=COLORS[0]),
        ],
        "RMSE of the same time yesterday, kW",
        "RMSE of the forecast, kW",
    )
