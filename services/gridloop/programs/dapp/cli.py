"""``gridloop dapp``: each home's own low-tariff limits."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from gridloop.contracts.errors import InputError
from gridloop.contracts.timegrid import DEFAULT_TIMEZONE
from gridloop.terminal.options import From, Json, Report, Timezone, To, Weather, a_file
from gridloop.terminal.output import print_json, print_table, progress, remark, waiting

LimitKw = Annotated[
    float, typer.Option("--limit-kw", metavar="KW", help="What the homes' limits may add up to.")
]
Homes = Annotated[
    Path | None,
    typer.Option(
        "--homes",
        metavar="FILE",
        help="A table with the columns meter_id, contract_kw, storage_kwh, storage_kw.",
    ),
]
GuaranteedHours = Annotated[
    float,
    typer.Option(metavar="HOURS", help="A home's limits add up to at least these hours of its contract."),
]
Shown = Annotated[
    str | None, typer.Option("--home", metavar="ID", help="The home whose profile the report shows.")
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Give each home its own low-tariff power limits, so that together they fit the feeder.\n\n"
        "Example: gridloop dapp plan tomorrow.csv --limit-kw 40 --out plan.csv",
        no_args_is_help=True,
        rich_markup_mode=None,
    )
    group.command()(plan)
    group.command()(evaluate)
    app.add_typer(group, name="dapp")


def plan(
    files: Annotated[
        list[Path], typer.Argument(metavar="FORECAST...", help="A meters file of expected use.")
    ],
    limit_kw: LimitKw,
    homes: Homes = None,
    solver: Annotated[
        Literal["auto", "lp"], typer.Option(help="The fast maximum flow, or the reference linear program.")
    ] = "auto",
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="For the linear program. Then the fast path takes over.")
    ] = 600,
    guaranteed_hours: GuaranteedHours = 1.0,
    first: From = None,
    last: To = None,
    timezone: Timezone = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", callback=a_file, help="Write each home's limits here.")
    ] = None,
    report: Report = None,
    shown: Shown = None,
    as_json: Json = False,
) -> None:
    """Plan the slots of a forecast with the least excess over the feeder's limit.

    Example: gridloop dapp plan tomorrow.csv --limit-kw 40 --out plan.csv --report plan.html
    """
    from gridloop.feeds import ReadOptions, read_meters
    from gridloop.feeds.tables.export import write_table
    from gridloop.programs.dapp.studies import plan as dapp_plan
    from gridloop.solver.highs import Limits

    dapp_plan.check_terms(limit_kw, guaranteed_hours)
    limits, zone = Limits(seconds=time_limit), timezone or DEFAULT_TIMEZONE
    forecast = read_meters(files, ReadOptions(timezone=timezone))
    forecast = dapp_plan.expected_use(forecast, ", ".join(map(str, files)), first, last, zone)
    home = _column(shown, forecast.meter_ids)
    declared = dapp_plan.read_homes(homes, forecast.meter_ids)
    with waiting("Planning"):
        planned = dapp_plan.plan_forecast(
            forecast, declared, limit_kw, guaranteed_hours, limits if solver == "lp" else None
        )
    if out:
        write_table(planned.table(), out)
        remark(f"Wrote the plan to {out}")
    if report:
        from gridloop.programs.dapp.studies.report import plan_page
        from gridloop.reports.page import write_page

        write_page(plan_page(planned, zone, home), report)
        remark(f"Report: {report}")
    if as_json:
        print_json(planned.summary())
        return
    from gridloop.programs.dapp.studies.report import plan_table

    table = plan_table(planned)
    print_table(table.header, table.rows)


def evaluate(
    files: Annotated[list[Path], typer.Argument(metavar="METERS...", help="The homes' measured use.")],
    limit_kw: LimitKw,
    first: From = None,
    last: To = None,
    timezone: Timezone = None,
    slot_minutes: Annotated[int, typer.Option(metavar="MINUTES", help="5, 10, 15, 20, 30 or 60.")] = 60,
    homes: Homes = None,
    weather: Weather = None,
    guaranteed_hours: GuaranteedHours = 1.0,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", callback=a_file, help="Write every day's limits here.")
    ] = None,
    report: Report = None,
    shown: Shown = None,
    as_json: Json = False,
) -> None:
    """Plan each day from the days before it, and measure what the limits ask of the homes.

    Example: gridloop dapp evaluate meters.csv --limit-kw 40 --from 2013-05-29 --report dapp.html
    """
    from gridloop.contracts.slots import slot_seconds
    from gridloop.feeds import ReadOptions, read_meters, read_weather
    from gridloop.feeds.tables.export import write_table
    from gridloop.forecast.studies.days import Days
    from gridloop.programs.dapp.studies import evaluation as dapp
    from gridloop.programs.dapp.studies import plan as dapp_plan
    from gridloop.programs.dapp.studies.report import evaluation_page, evaluation_table
    from gridloop.reports.page import write_page

    dapp_plan.check_terms(limit_kw, guaranteed_hours)
    step_s, options = slot_seconds(slot_minutes), ReadOptions(timezone=timezone)
    meters = read_meters(files, options)
    home = _column(shown, meters.meter_ids)
    days = Days(
        meters, read_weather(weather, options) if weather else None, timezone or DEFAULT_TIMEZONE, step_s
    )
    declared = dapp_plan.read_homes(homes, meters.meter_ids)
    with progress() as show:
        result = dapp.evaluate(
            days, declared, limit_kw, first, last, guaranteed_hours, lambda done: show("Planning", done)
        )
    if out:
        write_table(result.table(), out)
        remark(f"Wrote the limits to {out}")
    if report:
        write_page(evaluation_page(result, home), report, days.weather.credit if days.weather else None)
        remark(f"Report: {report}")
    if as_json:
        print_json(result.summary())
    else:
        table = evaluation_table(result.summary())
        print_table(table.header, table.rows)


def _column(home_id: str | None, meter_ids: tuple[str, ...]) -> int | None:
    from gridloop.feeds.tables.table import listing

    if home_id is not None and home_id not in meter_ids:
        raise InputError(f"--home {home_id} is none of the meters: {listing(meter_ids, 5)}")
    return None if home_id is None else meter_ids.index(home_id)
