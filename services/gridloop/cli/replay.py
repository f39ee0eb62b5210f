"""``gridloop replay``."""

import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

from gridloop.contracts.errors import InputError, warn
from gridloop.terminal import live_options, options, output


def _option(name: str, metavar: str, text: str, **rest: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=text, **rest)


def replay(
    scenario_file: Annotated[
        Path | None, typer.Argument(metavar="SCENARIO.toml", help="Settings in a file. Options override it.")
    ] = None,
    preset: options.Preset = None,
    prices: options.Prices = None,
    weather: options.Weather = None,
    day_ahead: options.DayAhead = None,
    meters: Annotated[
        list[Path] | None,
        _option("--meters", "FILE", "Replay these homes; with --homes, others like them. Can be repeated."),
    ] = None,
    meter: options.Meter = None,
    show_readings: Annotated[
        bool, typer.Option("--show-readings", help="Chart the load even of fewer than 15 meters.")
    ] = False,
    dispatch_prices: options.DispatchPrices = None,
    system_load: options.SystemLoad = None,
    load_forecast: options.LoadForecast = None,
    point: options.Point = None,
    first_day: options.From = None,
    last_day: options.To = None,
    timezone: options.Timezone = None,
    homes: Annotated[int | None, _option("--homes", "N", "Homes on each feeder (default 437).")] = None,
    feeders: Annotated[int | None, _option("--feeders", "N", "Feeders (default 1).")] = None,
    seed: Annotated[int | None, _option("--seed", "N", "Chooses the homes (default 0).")] = None,
    repeats: Annotated[
        int | None,
        _option("--repeats", "N", "Run N times, with other seeds, thermal mass and overrides, for a range."),
    ] = None,
    programs: Annotated[
        list[str] | None,
        _option(
            "--programs", "LIST", "Any of flat,market,hedge,dapp,priority, or all (default flat,market)."
        ),
    ] = None,
    limit_kw: Annotated[float | None, _option("--limit-kw", "KW", "Each feeder's limit.")] = None,
    limit_share: Annotated[
        float | None,
        _option("--limit-share", "SHARE", "The limit as a share of the flat run's peak, such as 0.8."),
    ] = None,
    price_timing: Annotated[
        str | None,
        _option(
            "--price-timing",
            "published|hindsight",
            "A price is seen once its interval has ended (the default), or at its start.",
        ),
    ] = None,
    bidding: Annotated[
        str | None, _option("--bidding", "myopic|forward|ramp", "How homes bid (default myopic).")
    ] = None,
    rebound_guard: Annotated[
        bool | None, typer.Option("--rebound-guard/--no-rebound-guard", help="The market makes no new peak.")
    ] = None,
    flat_rate: Annotated[
        float | None,
        _option("--flat-rate", "USD_MWH", "The flat rate (default: break-even).", callback=options.per_mwh),
    ] = None,
    kafka: Annotated[
        str | None, _option("--kafka", "HOST:PORT", "Run on Kafka, with a process for each service.")
    ] = None,
    speed: Annotated[
        float | None, _option("--speed", "N", "On Kafka: at most N times faster than real time.")
    ] = None,
    topic_prefix: Annotated[
        str | None, _option("--topic-prefix", "TEXT", "On Kafka: use and keep these topics, not its own.")
    ] = None,
    running_services: Annotated[
        bool, typer.Option("--running-services", help="On Kafka: start none, for they already run.")
    ] = False,
    config: live_options.Config = None,
    network: Annotated[
        str | None,
        _option(
            "--network", "NETWORK", "A file, or radial, weak or unbalanced: the network sets the limits."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        _option(
            "--out",
            "DIR",
            "Where the summary, tables and report go (default out/replay).",
            callback=options.a_folder,
        ),
    ] = None,
    json: options.Json = False,
) -> None:
    """Play prices and weather through each program, on the same simulated homes.

    With no files, a synthetic Texas summer week is run. With no files but --point, --from and --to, real
    prices and weather are downloaded.

    Example: gridloop replay --preset recommended --prices prices.csv --weather weather.csv --out out/2016
    """
    from gridloop import replay as replays
    from gridloop.replay.parallel import in_processes
    from gridloop.replay.processes import usable_cores
    from gridloop.replay.run import Host
    from gridloop.reports.comparison import comparison_notes, comparison_tables
    from gridloop.reports.peaks import peak_remarks
    from gridloop.reports.replay import write_replay
    from gridloop.reports.replay_page import PAPERS_SETTINGS
    from gridloop.reports.spread import harms_in_other_repeats
    from gridloop.runtime.files import check_folder

    files = {"prices": prices, "weather": weather, "day_ahead": day_ahead, "meters": meters}
    files |= {"dispatch_prices": dispatch_prices, "system_load": system_load, "load_forecast": load_forecast}
    given: dict[str, Any] = {key: [str(file) for file in named or ()] for key, named in files.items()}
    given |= {"point": point, "meter": meter, "from": first_day, "to": last_day, "timezone": timezone}
    given |= {"homes": homes, "feeders": feeders, "seed": seed, "flat_rate": flat_rate, "bidding": bidding}
    given |= {"limit_kw": limit_kw, "limit_share": limit_share, "price_timing": price_timing}
    given |= {"preset": preset, "network": network, "rebound_guard": rebound_guard}
    given["repeats"] = repeats
    if programs:
        given["programs"] = options.program_names(programs)
    if scenario_file:
        _check_is_a_scenario(scenario_file)
    if limit_share is not None and 10 < limit_share <= 100:
        raise InputError(f"--limit-share must be a share; for {limit_share:g}%, give {limit_share / 100:g}")
    scenario = replays.read_scenario(scenario_file, given)
    folder = out or Path("out", "replay")
    check_folder(folder)
    host: Host = in_processes
    if kafka is not None:
        with live_options.server_extra():
            from gridloop.replay.kafka import KafkaHost
        host = KafkaHost(live_options.sources_of(kafka, None, config), topic_prefix, running_services, speed)
    elif speed is not None or topic_prefix is not None or running_services or config:
        raise InputError("--speed, --topic-prefix, --running-services and --config need --kafka")
    with output.progress() as progress:
        result = replays.replay(scenario, host=host, progress=progress, processes=usable_cores())
    with output.waiting("Writing the report"):
        write_replay(result, folder, show_readings=show_readings)
    if result.inputs.history.synthetic:
        output.remark(
            "These prices and this weather are synthetic. For real ones: --prices and --weather, or --point."
        )
    if scenario.preset is None:
        output.remark(PAPERS_SETTINGS)
    verdict = result.summary["verdict"]
    if json:
        output.print_json(result.summary)
    else:
        for table in comparison_tables(result):
            output.print_table(table.header, table.rows)
            print()
        print(*comparison_notes(result), sep="\n")
        _print_spread(result.summary)
        print(
            "",
            verdict["operator"],
            *peak_remarks(result),
            verdict["households"],
            verdict["feeder"],
            sep="\n",
            flush=True,
        )
    for warning in verdict["warnings"]:
        warn(warning["text"])
    for text in harms_in_other_repeats(result.summary):
        warn(text)
    if json:
        output.remark(f"Report: {folder / 'report.html'}")
    else:
        print(f"\nReport ({result.summary['prices']} prices): {folder / 'report.html'}")


def _print_spread(summary: dict[str, Any]) -> None:
    from gridloop.reports.page import Table
    from gridloop.reports.spread import spread_sections

    for section in spread_sections(summary, in_full=False):
        for block in section.blocks:
            print()
            if isinstance(block, Table):
                output.print_table(block.header, block.rows)
            else:
                print(textwrap.fill(f"{section.title}. {block}", 100))


def _check_is_a_scenario(file: Path) -> None:
    """A second value after an option lands here."""
    from gridloop.contracts.enrolment import PROGRAM_NAMES

    if str(file).strip(",") in PROGRAM_NAMES and not file.is_file():
        raise InputError(f"there is no scenario {file}; to choose programs, write --programs market,hedge")
    if {".csv", ".parquet", ".xlsx", ".zip", ".epw"} & {*file.suffixes} and file.suffix != ".toml":
        raise InputError(
            "is not a scenario in TOML; put --prices, --weather or --day-ahead before each file of data",
            file=file,
        )


def register(app: typer.Typer) -> None:
    app.command()(replay)
