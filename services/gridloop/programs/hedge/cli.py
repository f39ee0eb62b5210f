"""``gridloop hedge``: thermostat events that hedge a retailer against price spikes."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.timegrid import DEFAULT_TIMEZONE
from gridloop.programs.hedge.peaks_cli import peaks
from gridloop.terminal.live_options import Config, Kafka, TopicPrefix, broker_of, complete
from gridloop.terminal.options import (
    DayAhead,
    DispatchPrices,
    From,
    Json,
    Point,
    Prices,
    Timezone,
    To,
    Weather,
    a_file,
    a_folder,
    per_mwh,
)
from gridloop.terminal.output import print_json, print_table, remark, waiting

if TYPE_CHECKING:
    from gridloop.programs.hedge.studies.backtest import Summary
    from gridloop.programs.hedge.studies.risk import Exposure


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Thermostat events at a strike price: what they would have saved, and what they delivered.\n\n"
        "Example: gridloop hedge backtest --prices prices.csv --weather weather.csv --strike 150",
        no_args_is_help=True,
    )
    for command in (backtest, peaks, export, refit):
        group.command()(command)
    app.add_typer(group, name="hedge")


def backtest(
    prices: Prices = None,
    weather: Weather = None,
    day_ahead: DayAhead = None,
    dispatch_prices: DispatchPrices = None,
    point: Point = None,
    first: From = None,
    last: To = None,
    timezone: Timezone = None,
    strike: Annotated[
        float, typer.Option(metavar="USD_MWH", callback=per_mwh, help="The price that calls an event.")
    ] = 150,
    retail_price: Annotated[
        float, typer.Option(metavar="USD_MWH", callback=per_mwh, help="What customers pay for energy.")
    ] = 60,
    policy: Annotated[
        Literal["paper", "hindsight", "strike", "forecast"],
        typer.Option(help="paper and hindsight know prices in advance; strike and forecast can run live."),
    ] = "forecast",
    events_per_day: Annotated[int | None, typer.Option(metavar="N", help="The most in a local day.")] = None,
    events_per_season: Annotated[
        int | None, typer.Option(metavar="N", help="The most in a season, such as June to August.")
    ] = None,
    longest_minutes: Annotated[
        int, typer.Option(metavar="N", help="The longest event; none is over 240.")
    ] = 240,
    rest_minutes: Annotated[int, typer.Option(metavar="N", help="Rest between events, 60 or more.")] = 60,
    allowed_hours: Annotated[
        str, typer.Option(metavar="FROM-TO", help="The local hours that events lie within, such as 13-20.")
    ] = "0-24",
    response: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Regressions from `hedge refit`, not the paper's.")
    ] = None,
    meters: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Customers' load, for profit and risk. Can be repeated."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", callback=a_folder, help="Write report.html, events.csv and summary.json."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Show what thermostat events at a strike price would have saved a retailer, per home.

    It gives the spread over the years, and the retailer's worst days with and without events. The report
    compares all four policies and other strikes, and with --day-ahead each share bought a day ahead.

    Example: gridloop hedge backtest --prices prices.csv --weather weather.csv --strike 150 --out out/hedge
    """
    from gridloop.contracts.hedge import EventLimits, HedgeTerms, Response
    from gridloop.feeds import ReadOptions, read_meters, read_prices, read_weather
    from gridloop.programs.hedge.studies import backtest as hedge
    from gridloop.programs.hedge.studies.history import align
    from gridloop.programs.hedge.studies.refit import read_response
    from gridloop.runtime.files import check_folder

    if not prices or not weather:
        raise InputError("give real-time prices with --prices FILE, and weather with --weather FILE")
    if out:
        check_folder(out)
    limits = EventLimits(
        events_per_day, events_per_season, longest_minutes, rest_minutes, *_hours(allowed_hours)
    )
    regressions = read_response(response) if response else Response()
    terms = HedgeTerms(strike, retail_price, limits=limits, response=regressions)
    if dispatch_prices and policy in ("paper", "hindsight"):
        warn(f"--dispatch-prices change only strike and forecast; {policy} knows the settlement prices")
    options = ReadOptions(point=point, timezone=timezone)
    real_time = read_prices(prices, options)
    history = align(
        real_time,
        read_weather(weather, options, onto=real_time),
        read_prices(day_ahead, options) if day_ahead else None,
        first=first,
        last=last,
        timezone=timezone or DEFAULT_TIMEZONE,
        dispatch=read_prices(dispatch_prices, options) if dispatch_prices else None,
    )
    load = read_meters(meters, options) if meters else None
    with waiting(f"Running the {policy} policy"):
        events = hedge.backtest(history, terms, policy)
    summary = hedge.with_risk(hedge.summarize(history, terms, policy, events), history, events, load)
    if out:
        from gridloop.programs.hedge.studies.report import write_backtest
        from gridloop.programs.hedge.studies.review import review

        with waiting("Running the other policies and strikes for the report"):
            write_backtest(review(history, terms, policy, load), out)
        remark(f"Report: {out / 'report.html'}")
    if as_json:
        print_json(summary)
    else:
        _print_summary(summary)


def _hours(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"\s*(\d\d?)(?::00)?\s*-\s*(\d\d?)(?::00)?\s*", text)):
        raise InputError(f"--allowed-hours takes two whole hours, such as 13-20, not {text!r}")
    return int(found[1]), int(found[2])


def _print_summary(summary: "Summary") -> None:
    print_table(
        ["Year", "Avoided, USD per home", "Event days", "Events", "Hours", "Days of data"],
        [
            [name, f"{y.avoided_usd:,.2f}", str(y.days), str(y.events), f"{y.hours:g}", str(y.days_covered)]
            for name, y in summary.years.items()
        ],
    )
    print(f"\nMean: {summary.mean_avoided_usd:,.2f} USD per home and year, by the {summary.policy} policy.")
    print(summary.spread_in_words())
    if parts := [name for name, year in summary.years.items() if year.days_covered < 330]:
        print(f"Part years count as whole ones, unscaled: {', '.join(parts)}.")
    if summary.cool_weather_usd:
        print(f"Of that, {summary.cool_weather_usd:,.2f} is from events that start at or below 65 °F.")
    if summary.policy in ("paper", "hindsight"):
        print("It knows prices in advance. For what a live rule keeps, use --policy forecast.")
    if summary.risk:
        _print_risk(summary.risk)


def _print_risk(risk: "Exposure") -> None:
    position = risk.positions[0]
    print()
    print_table(
        ["Retailer's margin, USD per home", "A year", "Expected shortfall", "Worst day", "On"],
        [
            [
                name,
                f"{profit.yearly_usd:,.2f}",
                f"{profit.expected_shortfall_usd:,.2f}",
                f"{profit.worst_days[0][1]:,.2f}",
                str(profit.worst_days[0][0]),
            ]
            for name, profit in (
                ("without events", position.without_events),
                ("with events", position.with_events),
            )
        ],
    )
    load = "the meters' mean load" if risk.load_is_measured else "an assumed load (--meters gives yours)"
    print(f"\nFor {load}, all bought in real time. The shortfall is the mean loss on the worst 5% of days.")


def export(
    quarter: Annotated[str, typer.Option(metavar="YYYYQN", help="A calendar quarter, such as 2019Q3.")],
    out: Annotated[
        Path,
        typer.Option(
            metavar="DIR",
            callback=a_folder,
            help="Gets enrolled.csv, events.csv, deployed.csv and ERCOT's two lists.",
        ),
    ],
    replay: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Read a replay's output, not the live ledger.")
    ] = None,
    retailer: Annotated[str | None, typer.Option(metavar="NAME", help="Only this retailer.")] = None,
    timezone: Annotated[
        str, typer.Option(metavar="ZONE", help="The zone of events' dates and local times.")
    ] = DEFAULT_TIMEZONE,
    kafka: Kafka = None,
    topic_prefix: TopicPrefix = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Write a quarter's enrolled meters, its events with what they delivered, and the meters in each event.

    Example: gridloop hedge export --quarter 2019Q3 --kafka 127.0.0.1:9092 --out out/q3
    """
    from gridloop.programs.hedge.studies import export as hedge_export

    months = hedge_export.months_of(quarter)
    if replay and kafka:
        raise InputError("give --replay or --kafka, not both")
    if replay:
        tables = hedge_export.from_replay(replay)
    else:
        tables = complete(hedge_export.from_topics(broker_of(kafka, topic_prefix, config), months, timezone))
    counts = hedge_export.write_quarter(hedge_export.select(tables, months, retailer, timezone), out)
    if as_json:
        print_json(counts)
    else:
        print(f"Wrote {counts.meters:,} enrolled meters and {counts.events:,} events to {out}")


def refit(
    files: Annotated[list[Path], typer.Argument(metavar="EVENTS...", help="Tables of measured events.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", callback=a_file, help="Write the fit, for `hedge backtest --response`."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Fit the regressions of energy removed and recovered to measured events.

    Takes the events of a replay or of `hedge export`, or any table with the columns hours,
    cooling_degree_hours, removed_kwh_per_home, recovered_kwh_per_home and, optionally, homes.

    Example: gridloop hedge refit out/q3/events.csv --out response.json
    """
    from gridloop.programs.hedge.studies import refit as hedge_refit

    fit = hedge_refit.refit(files)
    if out:
        hedge_refit.write_fit(fit, out)
        remark(f"Wrote {out}")
    if as_json:
        print_json(hedge_refit.as_document(fit))
        return
    response = fit.response
    curves = (
        response.removed,
        fit.removed.standard_errors,
        response.recovered,
        fit.recovered.standard_errors,
    )
    print_table(
        ["MWh per home", "Removed", "Standard error", "Recovered", "Standard error"],
        [
            [term.replace("_", " "), *(f"{getattr(curve, term):.2e}" for curve in curves)]
            for term in response.removed.__struct_fields__
        ],
    )
    print(
        f"\nFrom {fit.events:,} events of up to {response.most_hours:g} hours and "
        f"{response.most_degree_hours:,.0f} degree-hours. Error on an event left out of the fit: "
        f"{fit.removed.held_out_error_mwh * 1000:.2f} kWh removed, "
        f"{fit.recovered.held_out_error_mwh * 1000:.2f} kWh recovered."
    )
