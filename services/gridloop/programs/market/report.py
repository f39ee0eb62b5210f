"""The market's part of the replay report."""

from typing import Any

import numpy as np

from gridloop.contracts.market import LocalPrice
from gridloop.contracts.timegrid import local_time
from gridloop.programs.market.figures import gains_by_group
from gridloop.programs.market.studies.report import MODEL_NAMES, gains_table
from gridloop.replay.devices import COLD_WATER_C
from gridloop.replay.result import Result
from gridloop.reports.charts import BASELINE_COLOR, COLORS, LIMIT_COLOR, Chart, dots, line
from gridloop.reports.page import Section, Table
from gridloop.reports.timeline import Timeline, color_of
from gridloop.reports.words import usd

_MOST_STATEMENTS = 24
_BIDDING = {
    "myopic": "Bids saw five minutes ahead.",
    "forward": "Bids looked a day ahead.",
    "ramp": "Thermostats bid on a ramp about the last day's mean price.",
}


def sections(result: Result) -> list[Section]:
    run, figures = result.runs["market"], result.summary["programs"]["market"]
    prices, timeline = run.feeders[run.busiest].kept(LocalPrice), Timeline(result)
    words = (
        "Means for a home over the whole period, in USD. The saving counts any credit and the change in "
        "delivery charges. The gain is the saving plus the change in comfort."
    )
    return [
        _prices(result, prices, figures, timeline),
        *([_devices(result, figures["devices"])] if figures["devices"] else []),
        *([_credit(figures["credit_statements"])] if figures["credit_statements"] else []),
        _curve(result, prices, figures["demand_curve"], timeline),
        Section("Who gains on the market", [words, gains_table(gains_by_group(result, run))]),
    ]


def _credit(statements: list[dict[str, Any]]) -> Section:
    words = (
        "Each day some homes were held back, and the rest were measured against them by their meters alone. "
        "Households share the value less its standard error. A loss is carried to the next month."
    )
    amounts = ("measured_value_usd", "measured_value_error_usd", "carried_usd", "credit_usd")
    rows = [
        [said["feeder_id"], said["month"], said["status"], *(usd(said[name]) for name in amounts)]
        for said in statements[:_MOST_STATEMENTS]
    ]
    header = ["Feeder", "Month", "Status", "Measured value", "Standard error", "Carried in", "Credits"]
    rest = ["summary.json has the rest."] if len(statements) > _MOST_STATEMENTS else []
    return Section("The credit", [words, Table(header, rows), *rest])


def _prices(result: Result, prices: list[LocalPrice], figures: dict[str, Any], timeline: Timeline) -> Section:
    local = np.array([price.price_usd_mwh for price in prices])
    traces = [
        timeline.highest("local", local, color=color_of("market"), shape="hv"),
        timeline.highest("wholesale", result.inputs.wholesale_usd_mwh, color=BASELINE_COLOR, shape="hv"),
    ]
    words = "With no limit, the local price is the latest known wholesale price plus any loss mark-up."
    if figures["limit_kw"] is not None or result.inputs.network:
        words = (
            f"The limit denied a bid in {figures['constrained_intervals']:,} intervals, which raised "
            f"{usd(figures['congestion_rent_usd'])} of congestion rent. "
            f"In {figures['intervals_with_excess']:,} intervals, load that must be served was expected to be "
            "over the limit on its own."
        )
    if figures["export_constrained_intervals"] or figures["intervals_over_export_limit"]:
        words += (
            f" The limit on export lowered the price in {figures['export_constrained_intervals']:,} "
            f"intervals, and was passed in {figures['intervals_over_export_limit']:,}."
        )
    words += f" {_BIDDING[result.inputs.scenario.bidding]}"
    blocks: list[str | Chart] = [words, Chart(timeline.title("Prices"), traces, y_title="USD/MWh")]
    if result.inputs.scenario.market.rebound_guard:
        run, ceiling_kw = result.runs["market"], np.array([price.guard_kw for price in prices])
        traces = [
            timeline.highest("flat", result.runs["flat"].load_kw[run.busiest], color=color_of("flat")),
            timeline.highest("market", run.load_kw[run.busiest], color=color_of("market")),
            timeline.highest("guard", ceiling_kw, color=LIMIT_COLOR, dash="dash"),
        ]
        blocks += [
            f"The rebound guard made devices wait in {figures['guarded_intervals']:,} intervals. "
            "Its ceiling is its estimate of the highest load that the homes would have drawn so far on their "
            "own.",
            Chart(timeline.title("Load under the rebound guard"), traces, y_title="kW"),
        ]
    return Section("Wholesale and local prices", blocks)


def _devices(result: Result, devices: dict[str, dict[str, Any]]) -> Section:
    rows = [
        [
            kind.replace("_", " ").capitalize(),
            *(f"{own[name]:,.0f}" for name in ("count", "drawn_kwh", "given_kwh")),
            *(f"{own[name]:,.2f}" for name in ("flat_cost_usd", "cost_usd", "cost_at_local_prices_usd")),
        ]
        for kind, own in devices.items()
    ]
    header = [
        "Device",
        "Count",
        "Drawn kWh",
        "Given kWh",
        "Cost on flat",
        "Cost on market",
        "At local prices",
    ]
    words = [
        "Costs are in USD, at settlement prices but for the last column, and negative where a device earns."
    ]
    if (car := devices.get("car")) and "departures" in car:
        words.append(
            f"Cars left {car['departures']:,} times. {car['could_not_be_full']:,} of those stays were "
            f"too short for the charge; {car['left_short_needlessly']:,} others ended short."
        )
    if (tank := devices.get("water_heater")) and "coldest_c" in tank:
        words.append(
            f"The coldest tank was at {tank['coldest_c']:.1f} °C, against {tank['flat_coldest_c']:.1f} °C on "
            f"flat. All tanks together spent {tank['cold_hours']:,.1f} hours under {COLD_WATER_C:.0f} °C, "
            f"against {tank['flat_cold_hours']:,.1f}."
        )
    if battery := devices.get("battery"):
        words.append(
            f"Wear cost the batteries {usd(battery['wear_usd'])}, against {usd(battery['flat_wear_usd'])} on "
            "flat. It is in neither the table nor the gain."
        )
    if (solar := devices.get("solar")) and "curtailed_kwh" in solar:
        words.append(f"{solar['curtailed_kwh']:,.0f} kWh of solar power were curtailed.")
    run = result.runs["market"]
    axis = Timeline.around(result, int(result.inputs.wholesale_usd_mwh.argmax()))
    traces = [
        axis.mean(kind.replace("_", " "), log.power_kw, color=COLORS[number % len(COLORS)])
        for number, (kind, log) in enumerate(run.feeders[run.busiest].devices.items())
    ]
    chart = Chart("Devices' power around the highest wholesale price", traces, y_title="kW")
    return Section("Cars, batteries and other devices", [Table(header, rows), " ".join(words), chart])


def _curve(result: Result, prices: list[LocalPrice], figures: dict[str, Any], timeline: Timeline) -> Section:
    title = "The demand curve"
    fitted = [(price, price.curve) for price in prices if price.curve is not None]
    if not fitted:
        return Section(title, ["No fit: there were too few bids in every interval."])
    # The first day is left out, for its homes have only just started.
    price, curve = max(
        fitted[288:] or fitted,
        key=lambda pair: pair[1].at_price_kw * (1 - pair[1].at_price_kw / pair[1].responsive_kw),
    )
    grid = (curve.middle_usd_mwh + curve.spread_usd_mwh * np.linspace(-4, 4, 81)).tolist()
    bid_kw = curve.unresponsive_kw + curve.responsive_kw * np.arange(9, 0, -1) / 10
    traces = [
        line("logistic fit", grid, [curve.load_kw(at) for at in grid], color=COLORS[0], width=2.5),
        dots("bids, by decile", curve.deciles_usd_mwh, bid_kw, color=COLORS[1], size=8),
        dots(
            "cleared",
            [price.price_usd_mwh],
            [curve.unresponsive_kw + curve.at_price_kw],
            color=LIMIT_COLOR,
            size=11,
            symbol="x",
        ),
    ]
    when = f"{local_time(price.interval_start, result.inputs.timezone):%Y-%m-%d %H:%M}"
    models = [
        [MODEL_NAMES[name], f"{own['mean_error']:.1%}", f"{own['bias']:+.1%}", f"{own['deviation']:.1%}"]
        for name, own in figures["models"].items()
    ]
    bands = [
        [
            f"{band['from']:.1f} to {band['to']:.1f}",
            f"{band['intervals']:,}",
            f"{band['mean_error']:.1%}",
            f"{band['next_error']:.1%}",
        ]
        for band in figures["by_entropy"]
    ]
    entropy = np.array([np.nan if price.entropy is None else price.entropy for price in prices])
    diversity = [timeline.mean("entropy", entropy, color=color_of("market"))]
    return Section(
        title,
        [
            Chart(
                f"Load against price at {when}, when the most load could move either way",
                traces,
                "USD/MWh",
                "kW",
            ),
            "Each model's error at the cleared price, as a share of the responsive load.",
            Table(["Model", "Mean error", "Bias", "Standard deviation"], models),
            "Entropy is the diversity of the bids' prices, from 0 to 1. The last column is the error "
            "of a curve that is used for the next interval's price.",
            Table(["Entropy", "Intervals", "Mean error", "An interval later"], bands),
            Chart(
                timeline.title("Entropy", "mean"),
                diversity,
                layout={"height": 240, "yaxis": {"range": [0, 1]}},
            ),
        ],
    )
