"""``gridloop read``: any known file as a tidy table."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from gridloop.contracts.timegrid import DEFAULT_TIMEZONE
from gridloop.terminal.options import From, Json, Point, Timezone, To
from gridloop.terminal.output import print_json, remark, waiting

if TYPE_CHECKING:
    from gridloop.feeds.series.tidy import Summary


def register(app: typer.Typer) -> None:
    app.command()(read)


def read(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Files, folders or archives to join.")
    ],
    point: Point = None,
    timezone: Timezone = None,
    first: From = None,
    last: To = None,
    summary: Annotated[bool, typer.Option("--summary", help="Say what was found, not the rows.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the rows to a .csv, .csv.gz or .parquet file.")
    ] = None,
    meter: Annotated[str | None, typer.Option(metavar="ID", help="Only this meter.")] = None,
    year: Annotated[
        int | None, typer.Option(metavar="YYYY", help="The year that typical-year weather is laid onto.")
    ] = None,
    date_order: Annotated[
        Literal["mdy", "dmy"] | None, typer.Option(help="Whether 03/04/2021 is in March or April.")
    ] = None,
    decimal: Annotated[Literal["point", "comma"] | None, typer.Option(help="The decimal mark.")] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="A code page, such as cp1250, for unmarked text.")
    ] = None,
    time_column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Other tables: the times. Twice for a date and a time of day."),
    ] = None,
    value_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="Other tables: the values.")
    ] = None,
    id_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="Other tables: the meter or settlement point.")
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option(
            "--unit", metavar="UNIT", help="USD/MWh, USD/kWh, cents/kWh; kWh, Wh, MWh, kW, W, MW; C, F or K."
        ),
    ] = None,
    time_marks: Annotated[
        Literal["start", "end"], typer.Option(help="Other tables: which end of its interval a time names.")
    ] = "start",
    running_totals: Annotated[
        bool | None,
        typer.Option(
            "--running-totals/--no-running-totals",
            help="Other tables: whether energies are a register's totals. Default: as they look.",
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Print prices, weather, meter readings or ERCOT's load as a tidy CSV, whatever form they came in.

    Knows ERCOT's reports, gridstatus, Smart Meter Texas, Green Button, Pecan Street, Home Assistant, NOAA,
    the Iowa Mesonet, EPW, TMY3, NSRDB and Open-Meteo, also after a spreadsheet has saved them.
    --json prints the summary.

    Example: gridloop read DAMLZHBSPP_2016.zip --point LZ_HOUSTON --out day-ahead.csv
    """
    from gridloop.feeds import ReadOptions
    from gridloop.feeds.series import readers, tidy
    from gridloop.feeds.tables import export

    options = ReadOptions(
        point=point,
        timezone=timezone,
        meter=meter,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        year=year,
        time_columns=tuple(time_column or ()),
        value_column=value_column,
        id_column=id_column,
        unit=unit,
        time_marks=time_marks,
        running_totals=running_totals,
    )
    read_files = readers.read_everything if summary and not out else readers.read_series
    with waiting("Reading"):
        found = read_files(files, options)
    found = tidy.within(found, first, last, timezone or DEFAULT_TIMEZONE)
    if found.credit:
        remark(f"{found.credit}.")
    if out:
        export.write_table(tidy.tidy_table(found), out)
        remark(f"Wrote {len(found.time):,} rows of {found.kind} to {out}")
    if as_json:
        print_json(tidy.summarize(found))
    elif summary:
        _print_summary(tidy.summarize(found))
    elif not out:
        sys.stdout.buffer.writelines(export.csv_blocks(tidy.tidy_table(found)))
        sys.stdout.flush()


def _print_summary(found: "Summary") -> None:
    from gridloop.feeds.series.steps import step_text
    from gridloop.feeds.tables.table import listing

    names, unit = {
        "prices": ("points", "USD/MWh"),
        "meters": ("meters", "kWh"),
        "weather": ("station", "°C"),
        "system load": ("system", "MW"),
        "load forecast": ("system", "MW"),
    }[found.kind]
    lines = [
        ("format", ", ".join(found.formats) + (f" ({found.files:,} files)" if found.files > 1 else "")),
        (names, listing(found.names) or "not named"),
        ("span", f"{found.first_utc} to {found.last_utc}"),
        ("step", step_text(found.step_s)),
        ("rows", f"{found.rows:,}"),
        ("values", f"{found.lowest:g} to {found.highest:g} {unit}"),
        ("gaps", f"{found.gaps:,}, missing {found.missing_intervals:,} intervals" if found.gaps else "none"),
        *(
            (
                "",
                f"{gap.missing_intervals:,} from {gap.first_missing_utc} {listing([gap.name or ''])}".strip(),
            )
            for gap in found.longest_gaps
        ),
        ("repeats", f"{found.repeats:,} dropped, {found.revised:,} replaced by a later revision"),
    ]
    for title, text in lines:
        print(f"{title:<9}{text}")
