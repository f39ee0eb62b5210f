"""``gridloop market``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridloop.contracts.errors import InputError, warn
from gridloop.terminal import options, output

if TYPE_CHECKING:
    from gridloop.replay.program import Programs
    from gridloop.replay.scenario import Scenario

market = typer.Typer(
    help="The auction and its demand curve on a file of bids, and planning studies.\n\n"
    "Example: gridloop market clear bids.csv",
    no_args_is_help=True,
)

BidsFile = Annotated[
    Path,
    typer.Argument(
        metavar="BIDS.csv",
        help="Columns id, side (buy or sell), price_usd_mwh, power_kw; optionally divisible.",
    ),
]
PriceCap = Annotated[
    float, typer.Option("--price-cap", metavar="USD_MWH", help="Prices beyond it, either way, count as it.")
]
ScenarioFile = Annotated[
    Path | None, typer.Argument(metavar="[SCENARIO.toml]", help="Settings in a file. Options override it.")
]
Homes = Annotated[int | None, typer.Option("--homes", metavar="N", help="On each feeder (default 437).")]
Seed = Annotated[int | None, typer.Option("--seed", metavar="N", help="Chooses the homes (default 0).")]
Bidding = Annotated[
    str | None, typer.Option("--bidding", metavar="myopic|forward|ramp", help="How homes bid.")
]


@market.command()
def clear(bids: BidsFile, price_cap: PriceCap = 10_000.0, json: options.Json = False) -> None:
    """Clear one order book at a uniform price.

    Example: gridloop market clear bids.csv --json
    """
    from gridloop.programs.market.studies.order_book import read_order_book

    result = read_order_book(bids).clear(price_cap)
    if json:
        output.print_json(result)
        return
    output.print_table(["Order", "Awarded kW"], [[name, f"{kw:,.3f}"] for name, kw in result.awards.items()])
    print(f"\n{result.cleared_kw:,.3f} kW cleared at {result.price_usd_mwh:,.2f} USD/MWh")


@market.command()
def curve(
    bids: BidsFile,
    price: Annotated[
        float | None, typer.Option("--price", metavar="USD_MWH", help="In place of the book's cleared price.")
    ] = None,
    at: Annotated[
        list[float] | None,
        typer.Option(
            "--at", metavar="USD_MWH", help="How much load would leave at this price? Can be repeated."
        ),
    ] = None,
    unresponsive_kw: Annotated[
        float, typer.Option("--unresponsive-kw", metavar="KW", help="Load that does not bid.")
    ] = 0.0,
    price_cap: PriceCap = 10_000.0,
    json: options.Json = False,
) -> None:
    """Fit the logistic demand curve to a book's bids, and compare it with four simpler models.

    Example: gridloop market curve bids.csv --at 100
    """
    from gridloop.programs.market.studies.demand_curve import fit_book
    from gridloop.programs.market.studies.order_book import read_order_book
    from gridloop.programs.market.studies.report import models_table

    book = fit_book(read_order_book(bids), price_cap, price, unresponsive_kw, tuple(at or ()))
    if json:
        output.print_json(book)
        return
    if (fit := book.fit) is None:
        print(f"no fit: {book.no_fit}")
        return
    print(
        f"{book.bids:,} bids for {fit.responsive_kw:,.1f} kW; {fit.unresponsive_kw:,.1f} kW unresponsive\n"
        f"Half of them run at {fit.middle_usd_mwh:,.2f} USD/MWh, with an elasticity of {fit.elasticity:,.2f} "
        f"(a = {book.a:.4g}, b = {book.b:.4g})\n"
        f"Entropy {book.entropy:.2f}{'' if book.diverse else ': the devices have lost their diversity'}"
    )
    if book.price_usd_mwh is not None:
        print(f"At {book.price_usd_mwh:,.2f} USD/MWh the bids ask for a load of {book.load_kw:,.1f} kW")
    for asked in book.leaving:
        sign, verb = (1, "leave") if asked.fitted_kw >= 0 else (-1, "come")
        print(
            f"At {asked.price_usd_mwh:,.2f} USD/MWh, {sign * asked.fitted_kw:,.1f} kW would {verb} "
            f"({sign * asked.by_bids_kw + 0:,.1f} kW by the bids themselves)"
        )
    print()
    table = models_table(book)
    output.print_table(table.header, table.rows)


@market.command()
def gains(
    context: typer.Context,
    scenario_file: ScenarioFile = None,
    preset: options.Preset = None,
    prices: options.Prices = None,
    weather: options.Weather = None,
    day_ahead: options.DayAhead = None,
    point: options.Point = None,
    first_day: options.From = None,
    last_day: options.To = None,
    timezone: options.Timezone = None,
    homes: Homes = None,
    seed: Seed = None,
    bidding: Bidding = None,
    comfort_spread: Annotated[
        float | None,
        typer.Option(
            "--comfort-spread",
            metavar="SHARE",
            help="The range of the sliders (default: the scenario's, or 1).",
        ),
    ] = None,
    json: options.Json = False,
) -> None:
    """Who gains on the market: by house size, heating, comfort setting and device.

    Example: gridloop market gains --prices prices.csv --weather weather.csv
    """
    from msgspec.structs import replace

    from gridloop.programs.market.figures import gains_by_group
    from gridloop.programs.market.studies.report import gains_table
    from gridloop.replay.parallel import in_processes
    from gridloop.replay.run import run_replay

    if comfort_spread is not None and not 0 <= comfort_spread <= 1:
        raise InputError(f"--comfort-spread must be a number from 0 to 1, not {comfort_spread:g}")
    given = {"point": point, "from": first_day, "to": last_day, "timezone": timezone, "homes": homes}
    scenario = _scenario(
        scenario_file,
        prices,
        weather,
        day_ahead,
        given | {"seed": seed, "bidding": bidding, "preset": preset},
    )
    if comfort_spread is not None or scenario_file is None:
        spread = 1.0 if comfort_spread is None else comfort_spread
        scenario = replace(scenario, stock=replace(scenario.stock, comfort_spread=spread))
    programs: Programs = context.obj
    with output.progress() as progress:
        result = run_replay(programs, scenario, host=in_processes, progress=progress)
    groups, summary = gains_by_group(result, result.runs["market"]), result.summary
    figures = summary["programs"]["market"]
    operator = {key: figures[key] for key in ("margin_usd", "credits_usd")}
    operator["margin_gain_usd"] = gain_usd = result.margin_gain_usd(result.runs["market"])
    for warning in summary["verdict"]["warnings"]:
        warn(warning["text"])
    if json:
        period = {key: summary[key] for key in ("prices", "homes", "intervals")}
        output.print_json(period | operator | {"groups": groups})
        return
    table = gains_table(groups)
    output.print_table(table.header, table.rows)
    print(
        f"\nUSD for a mean home, over {summary['intervals'] / 288:,.1f} days of {summary['prices']} prices."
    )
    print("The saving counts the credit and the change in delivery charges.")
    print(
        f"After {figures['credits_usd']:,.2f} USD of credits, the operator keeps {abs(gain_usd):,.2f} USD "
        f"{'more' if gain_usd >= 0 else 'less'} than on the flat rate."
    )


@market.command()
def sweep(
    context: typer.Context,
    scenario_file: ScenarioFile = None,
    preset: options.Preset = None,
    prices: options.Prices = None,
    weather: options.Weather = None,
    day_ahead: options.DayAhead = None,
    point: options.Point = None,
    first_day: options.From = None,
    last_day: options.To = None,
    timezone: options.Timezone = None,
    homes: Homes = None,
    seed: Seed = None,
    bidding: Bidding = None,
    limit_shares: Annotated[
        str, typer.Option("--limit-shares", metavar="LIST", help="Limits, as shares of the flat run's peak.")
    ] = "0.5,0.6,0.7,0.8,1.0",
    upgrade_usd_kw: Annotated[
        float,
        typer.Option("--upgrade-usd-kw", metavar="USD", help="What a kW costs to build. Give your own."),
    ] = 250.0,
    years: Annotated[float, typer.Option("--years", metavar="N", help="How long an upgrade lasts.")] = 30.0,
    discount_rate: Annotated[float, typer.Option("--discount-rate", metavar="SHARE", help="A year.")] = 0.07,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Also write report.html there.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Replay the market under several feeder limits: what is one more kW worth, against an upgrade?

    Example: gridloop market sweep --prices prices.csv --weather weather.csv --upgrade-usd-kw 400
    """
    from msgspec.structs import replace

    from gridloop.programs.market.studies import limit_sweep
    from gridloop.programs.market.studies.report import sweep_page, sweep_table, sweep_verdict
    from gridloop.replay.inputs import Inputs
    from gridloop.replay.parallel import in_processes
    from gridloop.replay.sources import load_history
    from gridloop.reports.page import write_page
    from gridloop.runtime.files import check_folder

    shares = limit_sweep.checked_shares(limit_shares)
    upgrade = limit_sweep.Upgrade(upgrade_usd_kw, years, discount_rate)
    given = {"point": point, "from": first_day, "to": last_day, "timezone": timezone, "homes": homes}
    scenario = _scenario(
        scenario_file,
        prices,
        weather,
        day_ahead,
        given | {"seed": seed, "bidding": bidding, "preset": preset},
    )
    if scenario.network:
        raise InputError(
            "a sweep sets the limits itself, so its scenario cannot have a network", file=scenario_file
        )
    scenario = replace(scenario, limit_kw=None, limit_share=None)
    if out:
        check_folder(out)
    programs: Programs = context.obj
    with output.progress() as progress:
        inputs = Inputs(scenario, load_history(scenario, progress), progress, programs.service)
        for remark in inputs.coverage.remarks():
            warn(remark)
        result = limit_sweep.sweep(inputs, programs, shares, upgrade, in_processes)
    if out:
        write_page(sweep_page(result), out / "report.html", inputs.history.weather.credit)
        output.remark(f"Report: {out / 'report.html'}")
    if json:
        output.print_json(result)
        return
    table = sweep_table(result)
    output.print_table(table.header, table.rows)
    print("", *sweep_verdict(result), sep="\n")


def _scenario(
    file: Path | None,
    prices: list[Path] | None,
    weather: list[Path] | None,
    day_ahead: list[Path] | None,
    given: dict[str, Any],
) -> "Scenario":
    """With the market as its only program."""
    from msgspec.structs import replace

    from gridloop.replay.scenario import read_scenario

    files = {"prices": prices, "weather": weather, "day_ahead": day_ahead}
    named = {key: [str(path) for path in paths or ()] for key, paths in files.items()}
    scenario = read_scenario(file, given | named | {"programs": ["flat", "market"]})
    if not scenario.prices and not scenario.weather:
        output.remark(
            "These prices and this weather are synthetic. Give --prices and --weather for real ones."
        )
    return replace(scenario, mix={}, changes=())


def register(app: typer.Typer) -> None:
    app.add_typer(market, name="market")
