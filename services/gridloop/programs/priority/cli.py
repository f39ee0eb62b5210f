"""``gridloop priority``: menus of strips, a household's choice among them, and their design."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridloop.contracts.errors import InputError
from gridloop.contracts.timegrid import DEFAULT_TIMEZONE
from gridloop.terminal.options import From, Json, Point, Prices, Timezone, To
from gridloop.terminal.output import print_json, print_table, progress, remark

if TYPE_CHECKING:
    from collections.abc import Callable

    from gridloop.contracts.devices import Battery
    from gridloop.reports.page import Page, Table


def _option(text: str, metavar: str, *names: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(*names, metavar=metavar, help=text)
    return option


Meters = Annotated[list[Path], typer.Argument(metavar="METERS...", help="Meter readings.")]
Reliabilities = Annotated[str, _option("Each option's share of time served.", "LIST")]
MaxValue = Annotated[
    float | None, _option("The most that power is worth. Default: one that admits a menu.", "USD_MWH")
]
ServiceCharge = Annotated[float, _option("The part of the price that is paid on use.", "USD_MWH")]
Shortage = Annotated[float, _option("What unserved load costs a household.", "USD_MWH", "--shortage-cost")]
Solar = Annotated[
    list[Path] | None, _option("Solar output as meter readings, if the meters do not net it.", "FILE")
]
BatteryKw = Annotated[float, _option("The battery's power.", "KW")]
TimeLimit = Annotated[float, _option("The solver's time for each problem.", "SECONDS", "--time-limit")]
Report = Annotated[Path | None, _option("Write a report as HTML.", "FILE", "--report")]


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Sell reliability: green, yellow and red strips of power.\n\n"
        "Example: gridloop priority menu --prices 2018.csv --report menu.html",
        no_args_is_help=True,
    )
    for command in (menu, choose, design):
        group.command()(command)
    app.add_typer(group, name="priority")


def _numbers(option: str, text: str, example: str) -> list[float]:
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(
            f"{option} is {text!r}; give numbers with commas between, such as {example}"
        ) from None


def _battery(capacity_kwh: float, power_kw: float) -> "Battery":
    from gridloop.contracts.devices import Battery
    from gridloop.programs.priority.studies.series import require

    require("--battery-kwh", capacity_kwh, 0.1, 1000)
    require("--battery-kw", power_kw, 0.1, 1000)
    return Battery(capacity_kwh=capacity_kwh, power_kw=power_kw)


def _required(prices: list[Path] | None) -> list[Path]:
    if not prices:
        raise InputError("no file of prices was given: add --prices FILE")
    return prices


def _check_report(page_file: Path | None) -> None:
    if page_file and page_file.suffix.lower() not in (".html", ".htm"):
        raise InputError("the page must be named .html", file=page_file)


def _write(page_file: Path | None, page: "Callable[[], Page]") -> None:
    from gridloop.reports.page import write_page

    if page_file:
        write_page(page(), page_file)
        remark(f"Report: {page_file}")


def _print(*blocks: "str | Table") -> None:
    for number, block in enumerate(blocks):
        if number:
            print()
        if isinstance(block, str):
            print(block)
        else:
            print_table(block.header, block.rows)


def menu(
    prices: Prices = None,
    reliabilities: Reliabilities = "0.6,0.85,0.99",
    max_value: MaxValue = None,
    service_charge: ServiceCharge = 0.0,
    next_prices: Annotated[
        list[Path] | None, _option("Later prices, on which to try to keep the promise.", "FILE")
    ] = None,
    point: Point = None,
    first: From = None,
    last: To = None,
    timezone: Timezone = None,
    page_file: Report = None,
    as_json: Json = False,
    meters: Annotated[
        list[Path] | None, _option("Your homes' readings, to find the charges that break even.", "FILE")
    ] = None,
    flat_rate: Annotated[
        float | None, _option("With --meters, the rate to match. Default: the wholesale cost.", "USD_MWH")
    ] = None,
) -> None:
    """Price each level of reliability from a price history, and show how often it is interrupted.

    Example: gridloop priority menu --prices 2018.csv --next-prices 2019.csv --report menu.html
    """
    from dataclasses import asdict

    from gridloop.feeds import ReadOptions, read_meters, read_prices
    from gridloop.programs.priority.menu import check_reliabilities, make_menu, option_names, settings_of
    from gridloop.programs.priority.studies import menu as study
    from gridloop.programs.priority.studies import report
    from gridloop.programs.priority.studies.break_even import break_even
    from gridloop.programs.priority.studies.series import prices_within

    _check_report(page_file)
    if flat_rate is not None and not meters:
        raise InputError("--flat-rate goes with --meters FILE, the readings of the homes that would pay it")
    wanted = check_reliabilities(_numbers("--reliabilities", reliabilities, "0.6,0.85,0.99"))
    options, zone = ReadOptions(point=point, timezone=timezone), timezone or DEFAULT_TIMEZONE
    history = prices_within(read_prices(_required(prices), options), first, last, zone)
    found = make_menu(history.price_usd_mwh, wanted, max_value, service_charge)
    records = [study.record(history, row) for row in study.served_in_history(found, history)]
    later = study.operate(found, history, read_prices(next_prices, options)) if next_prices else ()
    even = break_even(found, history, read_meters(meters, options), flat_rate) if meters else None
    _write(page_file, lambda: report.menu_page(found, history, records, later, zone, even))
    low, high = found.max_value_range
    top = f"The top value is {found.max_value_usd_mwh:g} USD/MWh; from {low:.2f} to {high:.2f} admit a menu."
    if not as_json:
        tables = [report.charges_table(found), report.history_table(found, records)]
        if later:
            tables.append(report.operation_table(later))
        _print(f"{top} Prices are in USD/MWh.", *tables, *report.break_even_blocks(found, records, even))
        return
    if max_value is None:
        remark(top)
    rows = zip(option_names(len(records)), found.options, records, strict=True)
    print_json(
        {
            "format": 1,
            "options": [
                {
                    "color": name,
                    **asdict(option),
                    "break_even_priority_charge_usd_mwh": study.break_even_charge_usd_mwh(option, record),
                    "history": record,
                }
                for name, option, record in rows
            ],
            "max_value_usd_mwh": found.max_value_usd_mwh,
            "max_value_range_usd_mwh": found.max_value_range,
            "next": later or None,
            "break_even": even,
            "settings": settings_of(found.options, history.price_usd_mwh) if len(records) == 3 else None,
        }
    )


def choose(
    meters: Meters,
    prices: Prices = None,
    reliabilities: Reliabilities = "0.6,0.85,0.99",
    max_value: MaxValue = None,
    service_charge: ServiceCharge = 0.0,
    appliances: Annotated[
        Path | None, _option("Appliances to run on top of the meter's load.", "FILE")
    ] = None,
    battery_kwh: Annotated[float, _option("The battery's capacity. Default: no battery.", "KWH")] = 0.0,
    battery_kw: BatteryKw = 5.0,
    solar: Solar = None,
    car_daily_kwh: Annotated[float, _option("What a car uses each weekday. Default: no car.", "KWH")] = 0.0,
    car_capacity_kwh: Annotated[float, _option("The car's battery.", "KWH")] = 16.0,
    car_kw: Annotated[float, _option("The car's charger.", "KW")] = 3.3,
    car_to_home: Annotated[bool, typer.Option("--car-to-home", help="The car can power the home.")] = False,
    flat_rate: Annotated[
        float | None, _option("Default: the rate at which a retailer breaks even on this home.", "USD_MWH")
    ] = None,
    shortage: Shortage = 500.0,
    slot_minutes: Annotated[int | None, _option("15, 30 or 60. Default: the files' finer step.", "N")] = None,
    seconds: TimeLimit = 10.0,
    meter: Annotated[str | None, _option("Which meter, if the file has several.", "ID")] = None,
    point: Point = None,
    first: From = None,
    last: To = None,
    timezone: Timezone = None,
    page_file: Report = None,
    as_json: Json = False,
) -> None:
    """Find a household's best strips, and their yearly cost beside a flat rate and real-time prices.

    The appliances file has the columns name, stages_kw (such as "2 0.3 1.8"), ready (such as 20:00) and
    within_hours; and optionally days, stage_minutes, pause_minutes, late_usd_per_hour, undone_usd and
    on_time_usd.

    Example: gridloop priority choose meter.csv --prices 2023.csv --battery-kwh 13.5 --report choice.html
    """
    from dataclasses import asdict, replace

    from gridloop.feeds import ReadOptions, read_meters, read_prices
    from gridloop.programs.priority.menu import check_reliabilities, make_menu
    from gridloop.programs.priority.studies import choose as study
    from gridloop.programs.priority.studies import report
    from gridloop.programs.priority.studies.appliances import Car, read_appliances
    from gridloop.programs.priority.studies.series import meters_within

    _check_report(page_file)
    if slot_minutes not in (None, 15, 30, 60):
        raise InputError(f"--slot-minutes is {slot_minutes}; give 15, 30 or 60")
    wanted = check_reliabilities(_numbers("--reliabilities", reliabilities, "0.6,0.85,0.99"))
    options = ReadOptions(point=point, timezone=timezone, meter=meter)
    given = study.Assumptions(timezone or DEFAULT_TIMEZONE, flat_rate, shortage)
    given = replace(given, limits=replace(given.limits, seconds=seconds))
    owns = study.Equipment(
        appliances=read_appliances(appliances) if appliances else (),
        battery=_battery(battery_kwh, battery_kw) if battery_kwh else None,
        car=Car(car_daily_kwh, car_capacity_kwh, car_kw, car_kw * car_to_home) if car_daily_kwh else None,
        solar=read_meters(solar, options) if solar else None,
    )
    readings = meters_within(read_meters(meters, options), first, last, given.timezone)
    history = read_prices(_required(prices), options)
    slot_s = slot_minutes * 60 if slot_minutes else study.slot_seconds(readings, history)
    offered = make_menu(study.slot_prices(history, slot_s), wanted, max_value, service_charge)
    with progress() as show:
        choice = study.choose(readings, history, offered, slot_s, owns, given, show)
    _write(page_file, lambda: report.choice_page(choice))
    if as_json:
        print_json({"format": 1, **asdict(choice)})
    else:
        _print("\n".join(report.choice_verdict(choice)), report.choice_table(choice))


def design(
    meters: Meters,
    prices: Prices = None,
    generators: Annotated[Path | None, _option("Supply from generators, instead of prices.", "FILE")] = None,
    renewables: Annotated[
        list[Path] | None, _option("Wind and sun beside them, as meter readings.", "FILE")
    ] = None,
    other_load: Annotated[
        list[Path] | None, _option("Other load on them, as meter readings.", "FILE")
    ] = None,
    solar: Solar = None,
    types: Annotated[int, _option("How many household types to find.", "N")] = 3,
    hours: Annotated[str, _option("Hours of credits a day in the multilevel menu.", "LIST")] = "8,16,24",
    reliabilities: Annotated[str | None, _option("Three. Default: those that are best.", "LIST")] = None,
    battery_share: Annotated[float, _option("The share of homes with a battery.", "SHARE")] = 0.0,
    battery_kwh: Annotated[float, _option("The battery's capacity.", "KWH")] = 13.5,
    battery_kw: BatteryKw = 5.0,
    shortage: Shortage = 500.0,
    seconds: TimeLimit = 30.0,
    point: Point = None,
    first: From = None,
    last: To = None,
    timezone: Timezone = None,
    price_timezone: Annotated[
        str | None, _option("For prices from another place: match them by the local hour there.", "ZONE")
    ] = None,
    page_file: Report = None,
    as_json: Json = False,
) -> None:
    """Design priority service and multilevel menus for measured homes, and compare with real-time prices.

    The generators file has the columns name, capacity_kw and cost_usd_mwh; and optionally min_kw, start_usd,
    min_up_hours, min_down_hours and ramp_kw_per_hour.

    Example: gridloop priority design meters.csv --prices 2018.csv --battery-share 0.1 --report design.html
    """
    from dataclasses import asdict, replace

    from gridloop.feeds import ReadOptions, read_meters, read_prices
    from gridloop.programs.priority.menu import check_reliabilities
    from gridloop.programs.priority.studies import report
    from gridloop.programs.priority.studies.design import Brief, compare
    from gridloop.programs.priority.studies.population import SupplyFiles, gather, read_generators
    from gridloop.programs.priority.studies.series import meters_within

    _check_report(page_file)
    if bool(prices) == bool(generators):
        raise InputError("give the supply as either --prices FILE or --generators FILE")
    if prices and (renewables or other_load):
        raise InputError("--renewables and --other-load go with --generators; prices already reflect them")
    durations = _numbers("--hours", hours, "8,16,24")
    if len(durations) > 6 or any(each not in range(1, 25) for each in durations):
        raise InputError(f"--hours is {hours!r}; give up to 6 whole numbers from 1 to 24, such as 8,16,24")
    wanted = None
    if reliabilities is not None:
        wanted = check_reliabilities(_numbers("--reliabilities", reliabilities, "0.6,0.85,0.99"))
    battery = _battery(battery_kwh, battery_kw)
    brief = Brief(types, tuple(map(int, durations)), wanted, battery, battery_share, shortage)
    brief = replace(brief, limits=replace(brief.limits, seconds=seconds))
    options, zone = ReadOptions(point=point, timezone=timezone), timezone or DEFAULT_TIMEZONE
    supply = SupplyFiles(
        prices=read_prices(prices, replace(options, timezone=price_timezone or timezone)) if prices else None,
        price_timezone=price_timezone,
        generators=read_generators(generators) if generators else (),
        renewables=read_meters(renewables, options) if renewables else None,
        other_load=read_meters(other_load, options) if other_load else None,
    )
    readings = meters_within(read_meters(meters, options), first, last, zone)
    population = gather(readings, read_meters(solar, options) if solar else None, supply, zone)
    with progress() as show:
        found = compare(population, brief, show)
    _write(page_file, lambda: report.design_page(found))
    if as_json:
        print_json({"format": 1, **asdict(found)})
    else:
        tables = report.results_table(found), report.options_table(found), report.types_table(found)
        _print("\n".join(report.design_verdict(found)), *tables)
