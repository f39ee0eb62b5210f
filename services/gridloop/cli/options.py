"""Options that mean the same in every command."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer


def _date(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date such as 2019-08-15") from None
    if not 1970 < day.year < 2200:
        raise typer.BadParameter(f"{text} is not between the years 1971 and 2199")
    return day


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Prices = Annotated[
    list[Path] | None, typer.Option("--prices", metavar="FILE", help="Real-time prices. Can be repeated.")
]
Weather = Annotated[
    list[Path] | None, typer.Option("--weather", metavar="FILE", help="Observed weather. Can be repeated.")
]
DayAhead = Annotated[
    list[Path] | None, typer.Option("--day-ahead", metavar="FILE", help="Day-ahead prices. Can be repeated.")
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
