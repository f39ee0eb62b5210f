"""Options that mean the same in every command."""

import os
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from gridloop.contracts.errors import InputError, warn


def _date(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date such as 2019-08-15") from None
    if not 1970 < day.year < 2200:
        raise typer.BadParameter(f"{text} is not between the years 1971 and 2199")
    return day


def _is_folder(path: Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112 - Path.is_dir raises on a name that is too long


def a_file(path: Path | None) -> Path | None:
    """An option's callback, so that the mistake shows before the work and not after it."""
    if path and _is_folder(path):
        raise InputError("is a folder; this option takes the name of the file to write", file=path)
    return path


def a_folder(path: Path | None) -> Path | None:
    """An option's callback."""
    if path and path.suffix.lower() in (".html", ".csv", ".json", ".parquet") and not _is_folder(path):
        raise InputError("is named like a file; --out takes a folder here, such as out/week", file=path)
    return path


def per_mwh(option: typer.CallbackParam, usd_mwh: float | None) -> float | None:
    """An option's callback. Retail rates are usually quoted for a kWh."""
    if usd_mwh is not None and 0 < usd_mwh < 1:
        warn(f"{option.opts[0]} is in USD/MWh; for {usd_mwh:g} USD/kWh, give {usd_mwh * 1000:g}")
    return usd_mwh


def program_names(lists: Sequence[str]) -> list[str]:
    """From one or more lists with commas, in which ``all`` stands for every program."""
    from gridloop.contracts.enrolment import PROGRAM_NAMES

    names = " ".join(lists).replace(",", " ").lower().split()
    if not names:
        raise InputError(f"--programs is empty; give any of {', '.join(PROGRAM_NAMES)}, or all")
    return list(
        dict.fromkeys(each for name in names for each in (PROGRAM_NAMES if name == "all" else [name]))
    )


Preset = Annotated[
    str | None,
    typer.Option(
        "--preset",
        metavar="recommended",
        help="What a Texas operator should run. Whatever is given still wins.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Report = Annotated[
    Path | None, typer.Option("--report", metavar="FILE", callback=a_file, help="Write a report as HTML.")
]
Prices = Annotated[
    list[Path] | None, typer.Option("--prices", metavar="FILE", help="Real-time prices. Can be repeated.")
]
Weather = Annotated[
    list[Path] | None, typer.Option("--weather", metavar="FILE", help="Observed weather. Can be repeated.")
]
DayAhead = Annotated[
    list[Path] | None, typer.Option("--day-ahead", metavar="FILE", help="Day-ahead prices. Can be repeated.")
]
Meter = Annotated[
    str | None, typer.Option("--meter", metavar="ID", help="Only this meter or class, such as RESHIWR_COAST.")
]
DispatchPrices = Annotated[
    list[Path] | None,
    typer.Option(
        "--dispatch-prices",
        metavar="FILE",
        help="5-minute prices to act on, while --prices settle. Can be repeated.",
    ),
]
SystemLoad = Annotated[
    list[Path] | None,
    typer.Option(
        "--system-load",
        metavar="FILE",
        help="ERCOT's hourly load, to call events at its coincident peaks. Can be repeated.",
    ),
]
LoadForecast = Annotated[
    list[Path] | None,
    typer.Option(
        "--load-forecast", metavar="FILE", help="ERCOT's day-ahead forecast of that load. Can be repeated."
    ),
]
Point = Annotated[
    str | None, typer.Option("--point", metavar="NAME", help="The settlement point, such as LZ_HOUSTON.")
]
From = Annotated[date | None, typer.Option("--from", parser=_date, metavar="DATE", help="First local day.")]
To = Annotated[date | None, typer.Option("--to", parser=_date, metavar="DATE", help="Last local day.")]
Timezone = Annotated[
    str | None,
    typer.Option(
        "--timezone",
        metavar="ZONE",
        help="The zone of local days (default America/Chicago), and of a file's times that name none.",
    ),
]
