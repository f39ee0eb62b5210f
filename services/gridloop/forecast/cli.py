"""``gridloop forecast``: day-ahead forecasts, scored on history."""

from pathlib import Path
from typing import Annotated

import typer

from gridloop.contracts.timegrid import DEFAULT_TIMEZONE
from gridloop.terminal.options import From, Json, Report, Timezone, To, Weather, a_file
from gridloop.terminal.output import print_json, print_table, progress, remark


def register(app: typer.Typer) -> None:
    app.command()(forecast)


def forecast(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Meter readings, or a table of load.")
    ],
    weather: Weather = None,
    first: From = None,
    last: To = None,
    timezone: Timezone = None,
    slot_minutes: Annotated[int, typer.Option(metavar="MINUTES", help="5, 10, 15, 20, 30 or 60.")] = 60,
    value_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column of a table of load, such as coast_mw.")
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option(
            "--unit", metavar="UNIT", help="kW, MW, kWh or MWh, if the column's name does not end so."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", callback=a_file, help="Write the day after the last one, as a meters file."
        ),
    ] = None,
    report: Report = None,
    as_json: Json = False,
) -> None:
    """Forecast each day from the days before it, and score that against "the same time yesterday".

    Days before --from are learned from and not scored. Observed weather stands in for its forecast.

    Example: gridloop forecast meters.csv --weather weather.csv --out tomorrow.csv --report forecast.html
    """
    from gridloop.contracts.slots import slot_seconds
    from gridloop.feeds import ReadOptions, read_meters, read_weather
    from gridloop.feeds.tables.export import write_table
    from gridloop.forecast.report import forecast_page, score_table
    from gridloop.forecast.studies.days import Days, read_load
    from gridloop.forecast.studies.scores import backtest
    from gridloop.reports.page import write_page

    step_s, options = slot_seconds(slot_minutes), ReadOptions(timezone=timezone)
    meters = (
        read_load(files, value_column, unit, timezone)
        if value_column or unit
        else read_meters(files, options)
    )
    days = Days(
        meters, read_weather(weather, options) if weather else None, timezone or DEFAULT_TIMEZONE, step_s
    )
    with progress() as show:
        result = backtest(days, first, last, lambda done: show("Forecasting", done))
    if out:
        write_table(result.next_day, out)
        remark(f"Wrote the forecast for the day after {result.last} to {out}")
    if report:
        write_page(forecast_page(result), report, days.weather.credit if days.weather else None)
        remark(f"Report: {report}")
    if as_json:
        print_json(result.summary())
    else:
        table = score_table(result)
        print_table(table.header, table.rows)
