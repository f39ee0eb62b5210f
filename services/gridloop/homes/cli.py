"""``gridloop homes``: an operator's own customers, learned from their meters."""

from pathlib import Path
from typing import Annotated

import typer

from gridloop.contracts.errors import InputError, warn
from gridloop.terminal import options, output


def register(app: typer.Typer) -> None:
    homes = typer.Typer(
        help="Learn homes from their meters.\n\n"
        "Example: gridloop homes fit meters.csv --weather weather.csv --out out/homes",
        no_args_is_help=True,
    )
    homes.command()(fit)
    app.add_typer(homes, name="homes")


def fit(
    meters: Annotated[
        list[Path], typer.Argument(metavar="METERS...", help="Hourly or finer readings, in any known format.")
    ],
    weather: options.Weather = None,
    first_day: options.From = None,
    last_day: options.To = None,
    timezone: options.Timezone = None,
    meter: options.Meter = None,
    latitude: Annotated[float, typer.Option(metavar="DEGREES", help="For the sun's course.")] = 30.27,
    longitude: Annotated[float, typer.Option(metavar="DEGREES", help="West is negative.")] = -97.74,
    out: Annotated[
        Path, typer.Option(metavar="DIR", callback=options.a_folder, help="For the report and the tables.")
    ] = Path("out", "homes"),
    show_readings: Annotated[
        bool, typer.Option("--show-readings", help="Chart the readings even of fewer than 15 meters.")
    ] = False,
    enrolment: Annotated[
        Path | None,
        typer.Option(metavar="FILE", callback=options.a_file, help="Write the homes for gridloop enrol."),
    ] = None,
    feeder: Annotated[str, typer.Option(metavar="ID", help="The feeder in that file.")] = "feeder-1",
    program: Annotated[str, typer.Option(metavar="NAME", help="The program in that file.")] = "flat",
    best: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Only the N homes most worth enrolling.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Learn each home's heating, cooling and other load, and find the homes most worth enrolling.

    Example: gridloop homes fit meters.csv --weather weather.csv --out out/homes
    """
    from gridloop.feeds import ReadOptions, read_weather
    from gridloop.feeds.tables.export import write_table
    from gridloop.homes.api import fit_homes
    from gridloop.homes.output import enrolment_table, write_fit
    from gridloop.homes.report import unseen_seasons, verdict
    from gridloop.runtime.files import check_folder

    if not weather:
        raise InputError("--weather is needed: the observed weather of the meters' place and days")
    if best and not enrolment:
        raise InputError("--best needs --enrolment FILE")
    if enrolment:
        _check_enrolment(enrolment, feeder, program)
    check_folder(out)
    observed = read_weather(weather, ReadOptions(timezone=timezone))
    with output.progress() as progress:
        found = fit_homes(
            meters,
            observed,
            ReadOptions(timezone=timezone, meter=meter),
            first_day=first_day,
            last_day=last_day,
            latitude=latitude,
            longitude=longitude,
            progress=progress,
        )
        write_fit(found, out, show_readings=show_readings, progress=progress)
    if enrolment:
        table = enrolment_table(found, feeder, program, best)
        write_table(table, enrolment)
        output.remark(f"Wrote {table.height:,} homes for gridloop enrol to {enrolment}")
        if unseen_seasons(found):
            warn("the readings lack a season, so ask each household for its equipment before you enrol it")
    if as_json:
        output.print_json(found.summary)
    else:
        print(*verdict(found), sep="\n")
        for meter_id, reason in list(found.summary["left_out"].items())[:5]:
            print(f"Not fitted: {meter_id}: {reason}")
    output.remark(f"Report: {out / 'report.html'}")


def _check_enrolment(file: Path, feeder: str, program: str) -> None:
    from gridloop.contracts.enrolment import PROGRAM_NAMES
    from gridloop.homes.equipment import home_id_of
    from gridloop.runtime.files import check_folder

    if program not in PROGRAM_NAMES:
        raise InputError(f"--program: {program!r} is not one of {', '.join(PROGRAM_NAMES)}")
    if home_id_of(feeder) != feeder:
        raise InputError("--feeder needs 1 to 64 characters, and no slash")
    if file.suffix.lower() not in (".csv", ".gz", ".parquet"):
        raise InputError("--enrolment writes a table; name it .csv, .csv.gz or .parquet", file=file)
    check_folder(file.parent)
