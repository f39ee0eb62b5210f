"""A fit as a page."""

from collections import Counter

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.timegrid import local_date
from gridloop.homes.fit import HomesFit
from gridloop.homes.group_fit import IMPOSSIBLE_READINGS, FittedHome
from gridloop.reports.charts import COLORS, LIMIT_COLOR, Chart, line, local_times
from gridloop.reports.page import Page, Section, Table

FEWEST_IN_A_TOTAL = 15
"""A total of fewer meters shows too much of each, and is left out of a report unless it is asked for."""
HEATING_WORDS = {"heat_pump": "heat pump", "resistance": "resistance", "gas": "gas or none"}
_LISTED = 25
_BAND_C = 2
_COLD_C, _HOT_C = 10.0, 26.0


def worth_enrolling(fit: HomesFit) -> list[FittedHome]:
    """The fitted homes by their cooling in the hottest hours, and then by their heating in the coldest."""
    fitted = [home for home in fit.homes if not home.left_out]
    return sorted(fitted, key=lambda home: (-home.hot_kw, -home.cold_kw))


def verdict(fit: HomesFit) -> list[str]:
    summary, hours = fit.summary, fit.hours
    words = f"{summary['homes']:,} of {summary['meters']:,} homes were fitted."
    if summary["left_out"]:
        words += f" A replay keeps the other {len(summary['left_out']):,} as load that does not respond."
    lines = [words]
    if fit.cv_rmse is not None:
        left_out = "weeks" if fit.by_weeks else "days"
        lines.append(
            f"On {left_out} that were left out of the fit, the error of the hourly total is "
            f"{fit.cv_rmse:.1%} of its mean."
        )
    for name, kw, hot in (
        ("Cooling", summary["hot_kw"], True),
        ("Electric heating", summary["cold_kw"], False),
    ):
        if kw:
            extreme = hours.extreme(hot=hot)
            lines.append(
                f"{name} draws {kw:,.1f} kW in the {extreme.sum()} {'hottest' if hot else 'coldest'} hours, "
                f"at {hours.outdoor_c[extreme].mean():.0f} °C: {kw / summary['homes']:.2f} kW "
                "for each fitted home."
            )
    return lines + unseen_seasons(fit)


def unseen_seasons(fit: HomesFit) -> list[str]:
    """What the readings cannot tell of the fitted homes' equipment."""
    hours, lines = fit.hours, []
    if fit.summary["heating"]["gas"] and hours.outdoor_c[hours.extreme(hot=False)].mean() > _COLD_C:
        lines.append(
            "The readings have no cold weather, so homes that are given as gas may have electric heat."
        )
    if fit.summary["homes"] and hours.hot_weather[0] < _HOT_C:
        lines.append("The readings have no hot weather, so the size of each home's cooling is a guess.")
    return lines


def fit_page(fit: HomesFit, show_readings: bool) -> Page:
    hours = fit.hours
    first, last = (local_date(int(start), hours.place.timezone) for start in hours.start[[0, -1]])
    sections = [_the_fit(fit, show_readings)]
    if fit.summary["homes"]:
        sections += [_flexible_load(fit), _homes(fit)]
    if fit.summary["left_out"] or fit.summary["notes"]:
        sections.append(_exceptions(fit))
    return Page(
        title="Homes from their meters",
        subtitle=f"{len(fit.homes):,} meters, {first} to {last}. Times are {hours.place.timezone}.",
        verdict=verdict(fit),
        sections=sections,
        warnings=[f"{doubt[0].upper()}{doubt[1:]}." for doubt in fit.warnings],
    )


def _the_fit(fit: HomesFit, show_readings: bool) -> Section:
    totals, hours = fit.totals, fit.hours
    fewest = 1 if show_readings else FEWEST_IN_A_TOTAL
    method = (
        "Each home's load is split into cooling, heating, solar power and other load, by how it follows the "
        "temperature, the sun, the humidity and the time of day."
    )
    if not (totals.meters >= fewest).any():
        private = (
            f"No readings are shown, for a total of fewer than {FEWEST_IN_A_TOTAL} meters tells too much of "
            "each household. To see them beside the fit, add --show-readings."
        )
        return Section("The fit", [method, private])
    shown = totals.meters >= fewest
    whole = hours.daily_sums(shown) >= 23
    days = [time[:10] for time in local_times(hours.start[hours.day_starts], hours.place.timezone)]
    daily = [
        line(name, days, np.where(whole, hours.daily_sums(kw * shown), np.nan), color=color)
        for name, kw, color in (
            ("Measured", totals.load_kw, LIMIT_COLOR),
            ("Fitted", totals.fitted_kw, COLORS[0]),
        )
    ]
    charts = [Chart("The homes' energy on each day", daily, y_title="kWh", layout=_FROM_ZERO)]
    scored = totals.scored_meters >= fewest
    if scored.any():
        peak = int(np.where(scored, totals.scored_kw, -np.inf).argmax())
        near = np.flatnonzero(scored & (np.abs(np.arange(len(scored)) - peak) < 7 * 24))
        week = slice(near[0], near[-1] + 1)
        times = local_times(hours.start[week], hours.place.timezone)
        hourly = [
            line(name, times, np.where(scored, kw, np.nan)[week], color=color)
            for name, kw, color in (
                ("Measured", totals.scored_kw, LIMIT_COLOR),
                ("Expected", totals.tested_kw, COLORS[0]),
            )
        ]
        title = "The highest load among the hours that were left out of the fit"
        charts.append(Chart(title, hourly, y_title="kW", layout=_FROM_ZERO))
    return Section("The fit", [method, *charts])


_FROM_ZERO = {"yaxis": {"rangemode": "tozero"}}


def _flexible_load(fit: HomesFit) -> Section:
    hours, known = fit.hours, fit.hours.has_weather
    band = np.floor(hours.outdoor_c[known] / _BAND_C).astype(int)
    cell = (band - band.min()) * 24 + hours.hour_of_day[known]
    size = (band.max() - band.min() + 1) * 24
    flexible_kw: Floats = (fit.totals.cooling_kw + fit.totals.heating_kw)[known]
    count = np.bincount(cell, minlength=size)
    mean_kw = np.where(count > 0, np.bincount(cell, flexible_kw, size) / count.clip(1), np.nan)
    trace = {
        "type": "heatmap",
        "x": list(range(24)),
        "y": ((np.arange(band.min(), band.max() + 1) + 0.5) * _BAND_C).tolist(),
        "z": mean_kw.reshape(-1, 24).round(2).tolist(),
        "colorscale": [[0, "#E8F1F8"], [0.5, COLORS[0]], [1, "#06263B"]],
        "zmin": 0,
        "colorbar": {"title": {"text": "kW"}},
        "hoverongaps": False,
        "hovertemplate": "%{x}:00, %{y} °C: %{z:,} kW<extra></extra>",
    }
    words = (
        "Flexible load is the heating and cooling of all fitted homes: the most that a program could turn "
        "off at once. How long it can stay off depends on the houses' thermal mass, which a meter hardly "
        "shows. A replay with --meters tells what each program would get."
    )
    layout = {"height": 420, "margin": {"l": 64, "r": 16, "t": 36, "b": 48}}
    chart = Chart("Flexible load by hour and temperature", [trace], "Local hour", "Outdoors, °C", layout)
    return Section("Flexible load", [words, chart])


def _homes(fit: HomesFit) -> Section:
    homes = worth_enrolling(fit)
    share = 100 * np.arange(len(homes) + 1) / len(homes)
    drawn = np.unique(np.linspace(0, len(homes), 200).round().astype(int))
    traces = [
        line(name, share[drawn], np.cumsum([0, *kw])[drawn], color=color, width=2.5) | {"showlegend": True}
        for name, kw, color in (
            ("Cooling in the hottest hours", [home.hot_kw for home in homes], COLORS[0]),
            ("Heating in the coldest hours", [home.cold_kw for home in homes], COLORS[1]),
        )
        if any(kw)
    ]
    chart = Chart("What the best homes bring", traces, "Homes enrolled, best first, %", "kW", _FROM_ZERO)
    header = ["Meter", "Heating", "Hottest hours, kW", "Coldest hours, kW", "Cooling unit, kW", "Notes"]
    rows = [
        [
            home.meter_id,
            HEATING_WORDS[home.heating],
            *(f"{kw:.1f}" for kw in (home.hot_kw, home.cold_kw, home.cooling_kw)),
            "; ".join(home.notes),
        ]
        for home in homes[:_LISTED]
    ]
    kinds = ", ".join(f"{count:,} {HEATING_WORDS[kind]}" for kind, count in fit.summary["heating"].items())
    words = (
        "Homes are ranked by their cooling in the hottest hours, when power is dearest. homes.csv has "
        f"them all. Their heating, as far as the meters show it: {kinds}."
    )
    return Section(
        "The homes most worth enrolling", [words, *[chart] * (len(homes) > 1), Table(header, rows)]
    )


def _exceptions(fit: HomesFit) -> Section:
    left_out = Counter(reason.partition(":")[0] for reason in fit.summary["left_out"].values())
    noted = Counter(note.split()[0] for notes in fit.summary["notes"].values() for note in notes)
    found = {
        "impossible": IMPOSSIBLE_READINGS,
        "solar": "solar panels",
        "empty": "empty for some days",
        "use": "a lasting change of use",
    }
    counts = [
        [reason, "Load that does not respond", f"{count:,}"] for reason, count in left_out.most_common()
    ]
    counts += [[found[word], "Allowed for in the fit", f"{count:,}"] for word, count in noted.most_common()]
    blocks: list[str | Table | Chart] = [Table(["Found", "Treated as", "Homes"], counts)]
    if reasons := [list(pair) for pair in fit.summary["left_out"].items()]:
        blocks.append(Table(["Meter", "Why it was not fitted"], reasons[:_LISTED]))
        if len(reasons) > _LISTED:
            blocks.append(f"homes.csv has the other {len(reasons) - _LISTED:,}.")
    return Section("Homes that need a closer look", blocks)
