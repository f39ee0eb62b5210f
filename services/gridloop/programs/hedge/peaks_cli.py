"""``gridloop hedge peaks``: the backtest of events at ERCOT's coincident peaks."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridloop.contracts.errors import InputError
from gridloop.contracts.timegrid import DEFAULT_TIMEZONE, zone
from gridloop.terminal.options import From, Json, LoadForecast, SystemLoad, Timezone, To
from gridloop.terminal.output import print_json, print_table

if TYPE_CHECKING:
    from gridloop.programs.hedge.studies.peaks import PeakSummary


def peaks(
    system_load: SystemLoad = None,
    more_load: Annotated[list[Path] | None, typer.Argument(metavar="[FILE]...", help="More load.")] = None,
    load_forecast: LoadForecast = None,
    first: From = None,
    last: To = None,
    timezone: Timezone = None,
    transmission_rate: Annotated[
        float, typer.Option(metavar="USD_KW_YEAR", help="The charge on the mean load in the four peaks.")
    ] = 68.55,
    kw_per_home: Annotated[
        float, typer.Option(metavar="KW", help="How much less a home draws in an event.")
    ] = 1.0,
    least_chance: Annotated[
        float, typer.Option(metavar="SHARE", help="The chance of the month's peak that calls an event.")
    ] = 0.07,
    minutes: Annotated[int, typer.Option(metavar="N", help="An event's length, 60 to 240.")] = 180,
    most_days: Annotated[int, typer.Option(metavar="N", help="The most events in a summer.")] = 30,
    official_peaks: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Judge by these peaks (interval_start_utc), not by the load's."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Show the events that would have been called for ERCOT's four coincident peaks, and their value.

    Each call rests on the load up to its hour. Load before --from is learned from; 30 days are enough.

    Example: gridloop hedge peaks --system-load Native_Load_2023.xlsx --transmission-rate 68.55
    """
    from gridloop.contracts.faults import Faults
    from gridloop.contracts.peaks import PeakSettings
    from gridloop.feeds import ReadOptions, read_load_forecast, read_system_load
    from gridloop.peaks.calls import decide_days
    from gridloop.peaks.load import coincident_peaks
    from gridloop.programs.hedge.studies.peaks import read_official_peaks, summarize

    if not system_load:
        raise InputError("give ERCOT's hourly load with --system-load FILE")
    faults = Faults()
    faults.number("--transmission-rate", transmission_rate, 0, 10_000)
    faults.number("--kw-per-home", kw_per_home, 0, 100)
    faults.number("--least-chance", least_chance, 0.001, 1)
    faults.number("--most-days", most_days, 0, 122)
    if minutes not in range(60, 241, 15):
        faults.add(f"--minutes must be whole quarter-hours from 60 to 240, not {minutes}")
    faults.refuse()
    settings = PeakSettings(
        transmission_usd_kw_year=transmission_rate,
        least_chance=least_chance,
        minutes=minutes,
        most_days=most_days,
    )
    options = ReadOptions(timezone=timezone)
    load = read_system_load([*system_load, *(more_load or ())], options)
    forecast = read_load_forecast(load_forecast, options) if load_forecast else None
    summary = summarize(
        decide_days(load, forecast, settings, first, last),
        read_official_peaks(official_peaks) if official_peaks else coincident_peaks(load),
        settings,
        kw_per_home=kw_per_home,
        official=official_peaks is not None,
    )
    if as_json:
        print_json(summary)
    else:
        _print_summary(summary)


def _print_summary(summary: "PeakSummary") -> None:
    print_table(
        ["Summer", "Event days", "Hours", "Peaks covered", "USD per home"],
        [
            [name, str(s.days), f"{s.hours:g}", f"{s.peaks_covered} of {s.peaks}", f"{s.value_usd:,.2f}"]
            for name, s in summary.years.items()
        ],
    )
    if summary.peaks:
        central = zone(DEFAULT_TIMEZONE)
        print()
        print_table(
            ["Peak from, Central time", "MW", "Its day's chance", "Covered"],
            [
                [
                    f"{datetime.fromisoformat(p.interval_start_utc).astimezone(central):%F %R}",
                    "" if p.load_mw is None else f"{p.load_mw:,.0f}",
                    "stale load" if p.chance is None else f"{p.chance:.0%}",
                    "yes" if p.covered else "no",
                ]
                for p in summary.peaks
            ],
        )
    print(
        f"\nThe value takes {summary.kw_per_home:g} kW less a home in each covered peak, at "
        f"{summary.transmission_usd_kw_year:,.2f} USD a kW and year, before credits. It is for co-ops and "
        "municipal utilities: a retailer's homes are not billed by these peaks."
    )
    if not summary.official_peaks:
        print("Peaks are the highest load of each whole month. For ERCOT's own, give --official-peaks.")
