"""The tidy layouts, and any other table with a time and a value, as the user describes it."""

import re
from dataclasses import replace

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.timegrid import DAY_S, HOUR_S
from gridloop.feeds.formats import open_meteo
from gridloop.feeds.formats.batch import Batch, Kind, meter_named_after, unnamed, with_values
from gridloop.feeds.formats.hints import how_to_describe, names_an_end
from gridloop.feeds.formats.sensors import differences_if_totals
from gridloop.feeds.formats.units import UNITS, unit_name
from gridloop.feeds.formats.weather import celsius, weather_values
from gridloop.feeds.options import settle
from gridloop.feeds.series.steps import step_by_meter_s
from gridloop.feeds.tables import clock
from gridloop.feeds.tables.cells import totals_among
from gridloop.feeds.tables.table import Table, listing

TIDY_UNITS = {"price_usd_mwh": "USD/MWh", "kwh": "kWh", "temperature_c": "C", "temperature_f": "F"}
TIDY_TIMES = ("interval_start_utc", "time_utc", "interval_start", "time", "timestamp", "datetime")
_TIDY_VALUES = {
    "prices": "price_usd_mwh",
    "meters": "kwh",
    "weather": "temperature_c",
    "system load": "ercot_mw",
    "load forecast": "forecast_mw",
}
_NAMES = {"prices": ("settlement_point", "point"), "meters": ("meter_id",), "weather": ()}
_NO_READING = (-9999, -99999)


def _lacking(table: Table, cause: str) -> InputError:
    cause = f"{cause}; its columns are {listing(table.columns)}. {how_to_describe(table)}"
    return InputError(cause, file=table.file)


def _value_column(table: Table, wanted: Kind | None) -> tuple[str, str]:
    """The column of values and its unit."""
    said = unit_name(table.options.unit) if table.options.unit else None
    wanted = UNITS[said].kind if said else wanted
    if column := table.options.value_column:
        table.require(column)
        own = next((u for c, u in TIDY_UNITS.items() if c == column.lower()), None)
        if unit := said or own:
            return column, unit
        raise InputError(f"the unit of {column} is unknown; {settle('--unit')}", file=table.file)
    present = [column for column in TIDY_UNITS if table.has(column)]
    fitting = [column for column in present if UNITS[TIDY_UNITS[column]].kind == wanted] or present
    if len({UNITS[TIDY_UNITS[column]].kind for column in fitting}) > 1:
        raise InputError(f"has {' and '.join(fitting)}; {settle('--value-column')}", file=table.file)
    if not fitting and wanted in ("system load", "load forecast"):
        report = "hourly load" if wanted == "system load" else "load forecast"
        cause = f"is neither ERCOT's {report} nor a table of interval_start_utc and {_TIDY_VALUES[wanted]}"
        raise InputError(f"{cause}; its columns are {listing(table.columns)}", file=table.file)
    if not fitting:
        needed = _TIDY_VALUES[wanted] if wanted else "price_usd_mwh or kwh or temperature_c"
        raise _lacking(table, f"is in no known format and has no column {needed}")
    own = TIDY_UNITS[fitting[0]]
    if said and UNITS[said].kind != UNITS[own].kind:
        raise InputError(f"{fitting[0]} cannot be in {said}", file=table.file)
    return fitting[0], said or own


def _step_s(table: Table, time: Ints, index: Ints, purpose: str) -> int:
    step_s = step_by_meter_s(time, index)
    if step_s is None:
        raise InputError(f"has too few rows to tell an interval's length, which {purpose}", file=table.file)
    return step_s


def _time_columns(table: Table, kind: Kind) -> tuple[str, ...]:
    columns = table.options.time_columns or tuple(filter(table.has, TIDY_TIMES))[:1]
    if not columns:
        raise _lacking(table, f"has no column {'time_utc' if kind == 'weather' else 'interval_start_utc'}")
    heading = table.heading(columns[-1])
    if names_an_end(heading) and table.options.time_marks == "start" and kind != "weather":
        warn(f"{table.file}: {heading} is taken as each interval's start; for its end, say --time-marks end")
    return columns


def _written_times(table: Table, columns: tuple[str, ...]) -> tuple[Ints, str | None]:
    """The times as they are written, and their zone, if the file or the user says it."""
    stamps = table.stamps(columns[0])
    seconds = stamps.seconds
    if len(columns) > 1:
        into_day = table.clocks(columns[1])
        table.refuse(
            into_day > DAY_S, columns[1], "which is past midnight; give the times as the clock shows them"
        )
        seconds = seconds // DAY_S * DAY_S + into_day
    if table.in_utc(columns[0], stamps):
        return seconds, "UTC"
    named = [zone for column in columns if (zone := clock.zone_named(table.heading(column)))]
    if named:
        return seconds, named[0]
    if table.options.timezone and len(seconds):
        _warn_of_standard_time(table, table.heading(columns[-1]), table.options.timezone, int(seconds[0]))
    return seconds, table.options.timezone


def _warn_of_standard_time(table: Table, heading: str, timezone: str, wall: int) -> None:
    """People write CST for both the time on the clocks and standard time all year."""
    if not re.search(r"(?<![A-Z])[ECMP]ST(?![A-Za-z])", heading) or timezone.startswith(("Etc/", "UTC")):
        return
    standard = clock.fixed_zone(clock.standard_offset_s(timezone, wall))
    fix = f"if it keeps standard time in summer too, say --timezone {standard}"
    warn(f"{table.file}: {heading} is taken as the time on the clocks of {timezone}; {fix}")


def _refuse_skipped(table: Table, wall: Ints, index: Ints, timezone: str) -> None:
    """A time that spring skips may mean standard time all year, unless an autumn hour is repeated."""
    early, late = clock.utc_bounds(wall, timezone)
    if not (late < early).any():
        return
    row = int((late < early).argmax())
    autumn = list(zip(index[late > early].tolist(), wall[late > early].tolist(), strict=True))
    offset_s = clock.standard_offset_s(timezone, int(wall[row]))
    cause = f"{clock.wall_text(int(wall[row]))} does not exist in {timezone}, whose clocks skip it"
    fix = "If the file follows the clocks, remove the rows of that hour"
    if len(set(autumn)) == len(autumn) and offset_s % HOUR_S == 0:
        zone = clock.fixed_zone(offset_s)
        fix += f". Only if its source says that it keeps standard time in summer too, its zone is {zone}"
    raise table.error(row, f"{cause}. {fix}")


def _starts(table: Table, kind: Kind, index: Ints, values: Floats) -> tuple[Bools, Ints]:
    """Which rows stand for an interval, and when each of those starts."""
    written, timezone = _written_times(table, _time_columns(table, kind))
    by_end = table.options.time_marks == "end" and kind != "weather" and not table.options.running_totals
    step_s = _step_s(table, written, index, "--time-marks end needs") if by_end else 0
    real = np.ones(len(table), dtype=bool)
    if timezone == "UTC":
        return real, written - step_s
    if kind != "weather":
        real = ~table.placeholders(values, written, written - step_s, timezone=timezone)
    table, written, index, values = table.where(real), written[real], index[real], values[real]
    if by_end:
        return real, table.from_wall_ends(written, step_s, timezone=timezone, series=[index], values=values)
    if timezone:
        _refuse_skipped(table, written, index, timezone)
    return real, table.from_wall(written, timezone=timezone, series=[index], values=values)


def read_plain(table: Table, wanted: Kind | None) -> Batch:
    column, unit_text = _value_column(table, wanted)
    unit, options = UNITS[unit_text], table.options
    table, values = with_values(table, column, _NO_READING if unit.kind == "meters" else ())
    names, index = [meter_named_after(table.file) if unit.kind == "meters" else ""], unnamed(len(table))
    if ids := options.id_column or table.first_of(*_NAMES[unit.kind]):
        names, index = table.labels(ids)
        if totals_among(names):
            table.refuse_totals(ids)
    real, time = _starts(table, unit.kind, index, values)
    if not real.all():
        table, index, values = table.where(real), index[real], values[real]
    if unit.is_power and len(table):
        values = values * _step_s(table, time, index, "turns power into energy") / HOUR_S
    if unit.scale != 1 or unit.is_power:
        values = (values * unit.scale).round(9)
    if unit.kind == "weather":
        others = map(table.measured, ("relative_humidity_pct", "ghi_w_m2"))
        values = weather_values(table, column, celsius(values, unit_text.lower()), *others)
    else:
        values = values[:, None]
    name = "table" if options.value_column or options.time_columns else f"tidy {unit.kind}"
    batch = Batch(unit.kind, name, table.file, names, index, time, values, table.sheet.lines)
    if unit.kind == "weather":
        downloaded = table.matches("source", lambda source: source == open_meteo.FORMAT).any()
        return replace(batch.rows(~np.isnan(values[:, 0])), credit=open_meteo.CREDIT if downloaded else None)
    # A table of intervals holds their use by definition, so only the user can say otherwise.
    of_intervals = options.time_marks == "end" or table.first_of("interval_start_utc", "interval_start")
    if unit.kind != "meters" or unit.is_power or (of_intervals and not options.running_totals):
        return batch
    return differences_if_totals(batch, options.running_totals)
