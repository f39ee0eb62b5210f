"""The page of a hedge backtest."""

import calendar
from pathlib import Path

import msgspec
import numpy as np

from gridloop.contracts.hedge import EventLimits, Response
from gridloop.feeds.tables.export import write_table
from gridloop.programs.hedge.forecast.model import SPIKE_USD_MWH
from gridloop.programs.hedge.studies.backtest import Policy, Summary
from gridloop.programs.hedge.studies.review import Review, days_for_share
from gridloop.programs.hedge.studies.risk import ASSUMED_BASE_KW, ASSUMED_KW_PER_DEGREE_F, TAIL, Exposure
from gridloop.reports.charts import BASELINE_COLOR, COLORS, Chart, bars, line
from gridloop.reports.page import Page, Section, Table, write_page
from gridloop.runtime.files import replacing

_COLOR: dict[Policy, str] = {
    "paper": BASELINE_COLOR,
    "hindsight": COLORS[5],
    "strike": COLORS[4],
    "forecast": COLORS[0],
}
_KNOWS: dict[Policy, str] = {
    "paper": "all prices in advance, by the hour",
    "hindsight": "all prices in advance",
    "strike": "the last price",
    "forecast": "past prices, and its forecast",
}
_YEARLY = "USD per home and year"
_CATEGORIES = {"xaxis": {"type": "category"}}


def write_backtest(review: Review, folder: Path) -> None:
    write_page(backtest_page(review), folder / "report.html", review.history.weather_credit)
    write_table(review.events.table(), folder / "events.csv")
    with replacing(folder / "summary.json") as draft:
        draft.write_bytes(msgspec.json.format(msgspec.json.encode(review.summaries[review.policy])) + b"\n")


def backtest_page(review: Review) -> Page:
    history, terms = review.history, review.terms
    sections = [_policies(review), _timing(review), _strikes(review), _best_days(review)]
    if risk := review.summaries[review.policy].risk:
        sections.append(_profit(risk))
    sections += [_forecaster(review), _inputs(review)]
    subtitle = (
        f"{history.counted_days[0]} to {history.counted_days[-1]} · strike {terms.strike_usd_mwh:,.0f} "
        f"USD/MWh · retail price {terms.retail_usd_mwh:,.0f} USD/MWh · policy {review.policy}"
    )
    return Page(
        "What thermostat events would have saved", subtitle, _verdict(review), sections, _cautions(review)
    )


def _mean(summary: Summary, figure: str) -> float:
    return float(np.mean([getattr(year, figure) for year in summary.years.values()]))


def _kept(review: Review, policy: Policy) -> str:
    most = review.summaries["hindsight"].mean_avoided_usd
    return f"{review.summaries[policy].mean_avoided_usd / most:.0%}" if most > 0 else "n/a"


def _verdict(review: Review) -> list[str]:
    chosen = review.summaries[review.policy]
    if not review.best_days:
        return [f"The {review.policy} policy would have called no event at this strike, within these limits."]
    outcome = "saved" if chosen.mean_avoided_usd >= 0 else "lost"
    verdict = [
        f"The {review.policy} policy would have {outcome} {abs(chosen.mean_avoided_usd):,.2f} {_YEARLY}, "
        f"with {_mean(chosen, 'events'):,.0f} events and {_mean(chosen, 'hours'):,.0f} hours a year. "
        + chosen.spread_in_words()
    ]
    if (most := review.summaries["hindsight"].mean_avoided_usd) > 0:
        verdict.append(
            f"Knowing every price in advance would have saved {most:,.2f}. Of that, forecast keeps "
            f"{_kept(review, 'forecast')} and strike {_kept(review, 'strike')}; only those two can run live."
        )
    if half := days_for_share(review.best_days, 0.5):
        verdict.append(f"Half of the value came from {half:,} of {len(review.history.counted_days):,} days.")
    return verdict


def _cautions(review: Review) -> list[str]:
    chosen, cautions = review.summaries[review.policy], []
    if chosen.days_left_out:
        cautions.append(
            f"Days left out for missing data: {len(chosen.days_left_out):,}, listed under Inputs."
        )
    if short := [
        f"{name} ({y.days_covered} days)" for name, y in chosen.years.items() if y.days_covered < 330
    ]:
        cautions.append(f"Part years count as whole ones, unscaled: {', '.join(short)}.")
    return cautions


def _policies(review: Review) -> Section:
    summaries = review.summaries
    rows = [
        [
            policy,
            _KNOWS[policy],
            f"{summary.mean_avoided_usd:,.2f}",
            *(f"{usd:,.2f}" for usd in (summary.spread.median_usd, summary.spread.lowest_usd)),
            _kept(review, policy),
            *(f"{_mean(summary, figure):,.0f}" for figure in ("days", "events", "hours")),
        ]
        for policy, summary in summaries.items()
    ]
    blocks: list[str | Table | Chart] = [
        Table(
            [
                "Policy",
                "Knows",
                _YEARLY,
                "Median year",
                "Lowest",
                "Of hindsight",
                "Days a year",
                "Events",
                "Hours",
            ],
            rows,
        )
    ]
    if (paper := summaries.get("paper")) and paper.mean_avoided_usd > 0:
        blocks.append(
            f"The paper policy earns {paper.cool_weather_usd / paper.mean_avoided_usd:.0%} of its value from "
            "events that start at or below 65 °F. The regressions describe air conditioning, so the other "
            "policies call none there."
        )
    years = summaries[review.policy].years
    traces = [
        bars(policy, list(years), [year.avoided_usd for year in summary.years.values()], color=_COLOR[policy])
        for policy, summary in summaries.items()
    ]
    by_year = [
        [name, *(f"{summary.years[name].avoided_usd:,.2f}" for summary in summaries.values())]
        for name in years
    ]
    blocks += [
        Chart("Value by year", traces, "", "USD per home", _CATEGORIES),
        Table(["Year", *summaries], by_year),
    ]
    return Section("The policies", blocks)


def _timing(review: Review) -> Section:
    policy, color = review.policy, _COLOR[review.policy]
    months = bars(policy, list(calendar.month_abbr)[1:], review.by_month_usd, color=color)
    hours = bars(policy, np.arange(24), review.by_hour_usd, color=color)
    return Section(
        f"When {policy} earns it",
        [
            Chart("Value by month", [months], "", _YEARLY),
            Chart(
                "Value by hour of day", [hours], "Local hour of the start", _YEARLY, {"xaxis": {"dtick": 2}}
            ),
        ],
    )


def _strikes(review: Review) -> Section:
    chosen = review.sweeps[review.policy]
    strikes = [f"{summary.strike_usd_mwh:,g}" for summary in chosen]
    traces = [
        line(policy, strikes, [summary.mean_avoided_usd for summary in sweep], color=_COLOR[policy], width=2)
        for policy, sweep in review.sweeps.items()
    ]
    rows = [
        [
            strike,
            f"{s.mean_avoided_usd:,.2f}",
            f"{s.spread.median_usd:,.2f}",
            *(f"{_mean(s, f):,.0f}" for f in ("days", "events", "hours")),
        ]
        for strike, s in zip(strikes, chosen, strict=True)
    ]
    layout = {**_CATEGORIES, "yaxis": {"rangemode": "tozero"}}
    return Section(
        "Other strikes",
        [
            Chart("Value by strike", traces, "Strike, USD/MWh", _YEARLY, layout),
            f"What {review.policy} would earn at each strike, and what it would ask of customers:",
            Table(["Strike, USD/MWh", _YEARLY, "Median year", "Days a year", "Events", "Hours"], rows),
        ],
    )


def _best_days(review: Review) -> Section:
    days, title = review.best_days, "How few days make the value"
    totals = np.cumsum([0.0, *(usd for _, usd in days)])
    if totals[-1] <= 0:
        return Section(title, [f"The {review.policy} policy earned nothing over these days."])
    curve = line(
        review.policy, np.arange(len(totals)), 100 * totals / totals[-1], color=_COLOR[review.policy]
    )
    losses = [usd for _, usd in days if usd < 0]
    rows = [[str(day), f"{usd:,.2f}", f"{usd / totals[-1]:.1%}"] for day, usd in days[:10]]
    return Section(
        title,
        [
            f"Of {len(days):,} days with an event, the best {days_for_share(days, 0.5):,} made half of the "
            f"value, and the best {days_for_share(days, 0.9):,} made 90%. Days that lost money: "
            f"{len(losses):,}, costing {abs(sum(losses)):,.2f} USD per home in all.",
            Chart("Share of the value from the best days", [curve], "Days with an event, best first", "%"),
            Table(["Day", "USD per home", "Share"], rows),
        ],
    )


def _profit(exposure: Exposure) -> Section:
    load = (
        "The load is the mean of the meters given."
        if exposure.load_is_measured
        else f"The load is assumed: {ASSUMED_BASE_KW:g} kW, plus {ASSUMED_KW_PER_DEGREE_F:g} kW for each °F "
        "above 65, and no electric heat. Give --meters to use your customers' own."
    )
    shares = [f"{position.day_ahead_share:.0%}" for position in exposure.positions]
    pairs = [(position.without_events, position.with_events) for position in exposure.positions]
    rows = [
        [
            share,
            *(f"{profit.yearly_usd:,.2f}" for profit in pair),
            *(f"{profit.daily_deviation_usd:,.2f}" for profit in pair),
            *(f"{profit.expected_shortfall_usd:,.2f}" for profit in pair),
        ]
        for share, pair in zip(shares, pairs, strict=True)
    ]
    figures = ("Profit a year", "Daily standard deviation", "Expected shortfall")
    cases = (("without events", BASELINE_COLOR), ("with events", COLORS[0]))
    traces = [
        bars(name, shares, [pair[case].worst_days[0][1] for pair in pairs], color=color)
        for case, (name, color) in enumerate(cases)
    ]
    worst = [
        [f"{share}, {name}", *(f"{usd:,.2f} on {day}" for day, usd in profit.worst_days[:3])]
        for share, pair in zip(shares, pairs, strict=True)
        for (name, _), profit in zip(cases, pair, strict=True)
    ]
    return Section(
        "Profit and risk, by the share bought a day ahead",
        [
            f"The retailer's margin on energy, in USD per home, over the {exposure.days:,} days that have "
            f"all the data. {load} The day-ahead purchase is sunk when an event starts, so events add the "
            f"same amount at every share K. The expected shortfall is the mean loss on the worst "
            f"{TAIL:.0%} of days."
            + ("" if len(shares) > 1 else " For other shares than none, give --day-ahead."),
            Table(["K", *(each for name in figures for each in (name, "With events"))], rows),
            Chart(
                "Profit on the worst day", traces, "Share bought a day ahead, K", "USD per home", _CATEGORIES
            ),
            Table(["K", "Worst day", "Second worst", "Third worst"][: len(worst[0])], worst),
        ],
    )


def _forecaster(review: Review) -> Section:
    rows = [
        [
            f"{row.least:.0%} to {row.most:.0%}",
            f"{row.quarters:,}",
            f"{row.forecast:.1%}",
            f"{row.happened:.1%}",
        ]
        for row in review.spike_chances
    ]
    return Section(
        "The price forecaster",
        [
            "It starts untrained on the first day of prices, and learns as it goes. Here is its chance "
            f"that the next 15 minutes cost {SPIKE_USD_MWH:,.0f} USD/MWh or more, and how often they did.",
            Table(["Forecast chance", "Intervals", "Mean forecast", "Happened"], rows),
        ],
    )


def _limits(limits: EventLimits) -> Table:
    counts = (
        "no limit" if most is None else f"{most:,}"
        for most in (limits.events_per_day, limits.events_per_season)
    )
    return Table(
        ["Events a day", "Events a season", "Longest event", "Rest between events", "Allowed hours"],
        [
            [
                *counts,
                f"{limits.longest_event_s // 60} minutes",
                f"{limits.rest_minutes:,} minutes",
                f"{limits.from_hour}:00 to {limits.to_hour}:00",
            ]
        ],
    )


def _inputs(review: Review) -> Section:
    response, gaps = review.terms.response, review.history.gaps
    source = "of Blohm, Crawford and Gabriel (2021)" if response == Response() else "in the file given"
    blocks: list[str | Table | Chart] = [
        f"Energy removed and recovered follows the regressions {source}, up to {response.most_hours:g} hours "
        f"and, except under paper, {response.most_degree_hours:,.0f} cooling degree-hours. Values are the "
        f"retailer's, before any credit to customers. Days and hours are local to {review.history.timezone}.",
        _limits(review.terms.limits),
    ]
    if review.history.dispatch_usd_mwh is not None:
        blocks.append(
            "strike and forecast act on 5-minute dispatch prices. All is valued at settlement prices."
        )
    if gaps:
        blocks.append(
            Table(["Left out from", "To", "Why"], [[str(g.first), str(g.last), g.lacks] for g in gaps])
        )
    return Section("Inputs", blocks)
