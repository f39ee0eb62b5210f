"""Weather stations' reports: NOAA's ISD, ISD-Lite, LCD and GHCNh, and the Iowa Environmental Mesonet's."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.timegrid import DAY_S, DEFAULT_TIMEZONE, HOUR_S
from gridloop.feeds.formats.batch import Batch
from gridloop.feeds.formats.units import unit_name
from gridloop.feeds.formats.weather import (
    calendar_days,
    celsius,
    counted,
    humidity_pct,
    missing_from,
    weather_batch,
    weather_values,
)
from gridloop.feeds.options import settle
from gridloop.feeds.tables.clock import standard_offset_s, zone_named
from gridloop.feeds.tables.sheets import Sheet, key
from gridloop.feeds.tables.sources import Source
from gridloop.feeds.tables.table import Table

ISD = re.compile(r"\d{4}\w{6}\d{5}\d{12}.[+-]\d{5}[+-]\d{6}")
ISD_LITE = re.compile(r"\d{4}( +\d\d?){3}( +-?\d+){8} *$", re.MULTILINE)
LCD_TEMPERATURE = "HourlyDryBulbTemperature"

_DOUBTED = ["2", "3", "6", "7"]  # NOAA's quality codes for suspect and erroneous values
_ACCEPTED = ["", *"01459ACIMPRU"]  # GHCNh adds a letter of its own for each check that a value can fail
# These sources have a scale of their own, on which 5 means removed and any letter is a failed check.
_OTHER_SOURCES, _ACCEPTED_OF_OTHERS = ("220", "221", "222", "223", "347", "348"), ("", "0", "1", "4")
_METAR_TIME = r"\b\d\d([012]\d)([0-5]\d)Z\b"
_EL_PASO_FROM = -104.9  # the longitude west of which Texas keeps Mountain time


def _values(table: Table, column: str, temperature_c: Floats, humidity: Floats) -> Floats:
    return weather_values(table, column, temperature_c, humidity, np.full(len(table), np.nan))


def _reports(name: str, table: Table, time: Ints, values: Floats) -> Batch:
    """Every report with a sound temperature, at its own minute. Of two at once, the routine one counts."""
    names, index = table.labels(table.first_of("Station_ID") or "STATION", "")
    kinds = table.first_of("temperature_Report_Type") or "REPORT_TYPE"
    routine = table.matches(kinds, lambda kind: key(kind).startswith("fm15"))
    rank = 2 + np.arange(len(table)) + routine * 2**32
    batch = Batch("weather", name, table.file, names, index, time, values, table.sheet.lines, HOUR_S, rank)
    return batch.rows(~np.isnan(values[:, 0]))


def _humidity(reported: Floats, temperature_c: Floats, dew_point_c: Floats) -> Floats:
    """As reported, or else from the dew point."""
    return np.where(np.isnan(reported), humidity_pct(temperature_c, missing_from(dew_point_c, 90)), reported)


def _metar_offsets_s(table: Table, column: str, wall: Ints) -> Floats:
    """How far each row's time is ahead of UTC, by the time in its raw report. NaN where it has none."""
    parts = pl.Series(table.texts(column, ""), dtype=pl.String).str.extract_groups(_METAR_TIME)
    hour, minute = (part.cast(pl.Float64).to_numpy() for part in parts.struct.unnest())
    ahead_s = (wall - hour * HOUR_S - minute * 60 + DAY_S // 2) % DAY_S - DAY_S // 2
    return np.asarray(np.round(ahead_s / 1800) * 1800)


def _line_table(source: Source, fields: dict[str, pl.Expr], pattern: re.Pattern[str], what: str) -> Table:
    """A file of fixed-width lines, cut into ``fields``."""
    lines = pl.Series("line", b"".join(source.blocks()).decode().split("\n")).str.strip_chars()
    numbers = np.flatnonzero((lines != "").to_numpy()) + 1
    lines = lines.filter(lines != "")
    for row in (~lines.str.contains(f"^{pattern.pattern}")).arg_true()[:1]:
        raise InputError(f"is not a line of {what}", file=source.name, line=int(numbers[row]))
    return Table(Sheet(source.name, list(fields), lines.to_frame().select(**fields), numbers))


def _isd_tenths(table: Table, column: str) -> Floats:
    """A field such as ``+0094,1``: tenths of a degree, then a quality code."""
    texts, index = table.labels(column, "+9999,9")
    fields = [re.fullmatch(r"([+-]\d{4}),?(\w)", text) for text in texts]
    table.refuse(np.array([not field for field in fields], dtype=bool)[index], column, "not an ISD value")
    tenths = [np.nan if not field or field[2] in _DOUBTED else float(field[1]) for field in fields]
    return missing_from(np.array(tenths)[index], 9999) / 10


def read_isd_table(table: Table) -> Batch:
    temperature_c = _isd_tenths(table, "TMP")
    humidity = humidity_pct(temperature_c, _isd_tenths(table, "DEW"))
    values = _values(table, "TMP", temperature_c, humidity)
    return _reports("NOAA ISD", table, table.stamps("DATE").seconds, values)


def read_isd(source: Source) -> Batch:
    places = {"STATION": (4, 11), "DATE": (15, 12), "REPORT_TYPE": (41, 5), "TMP": (87, 6), "DEW": (93, 6)}
    fields = {name: pl.col("line").str.slice(*place) for name, place in places.items()}
    return read_isd_table(_line_table(source, fields, ISD, "NOAA's ISD"))


def read_isd_lite(source: Source) -> Batch:
    words = pl.col("line").str.extract_all(r"\S+")
    fields = {
        name: words.list.get(n) for n, name in enumerate(("year", "month", "day", "hour", "air", "dew"))
    }
    table = _line_table(source, fields, ISD_LITE, "NOAA's ISD-Lite")
    air, dew = (missing_from(table.numbers(column), 9999) / 10 for column in ("air", "dew"))
    values = weather_values(table, "air", air, humidity_pct(air, dew), np.full(len(table), np.nan))
    time = calendar_days(table) + counted(table, "hour", 0, 23) * HOUR_S
    return weather_batch("NOAA ISD-Lite", source.name, "", time, values, table.sheet.lines)


def _accepted(table: Table, column: str) -> Floats:
    def among(field: str, codes: Sequence[str]) -> Bools:
        return table.matches(f"{column}_{field}_Code", lambda code: code.removesuffix(".0") in codes)

    sound = np.where(
        among("Source", _OTHER_SOURCES), among("Quality", _ACCEPTED_OF_OTHERS), among("Quality", _ACCEPTED)
    )
    return np.where(sound, missing_from(table.measured(column), 999), np.nan)


def read_ghcnh(table: Table) -> Batch:
    """ISD's successor, in Celsius and UTC."""
    temperature_c = _accepted(table, "temperature")
    dew_point_c = _accepted(table, "dew_point_temperature")
    humidity = _humidity(_accepted(table, "relative_humidity"), temperature_c, dew_point_c)
    if table.has("DATE"):
        time = table.stamps("DATE").seconds
    else:
        time = (
            calendar_days(table)
            + counted(table, "hour", 0, 23) * HOUR_S
            + counted(table, "minute", 0, 59) * 60
        )
    return _reports("NOAA GHCNh", table, time, _values(table, "temperature", temperature_c, humidity))


def _lcd_unit(table: Table, air: Floats, dew: Floats) -> str:
    """The first version is in Fahrenheit and the second in Celsius, under the same headings.

    Only the right unit gives the reported humidity. Failing that, each version has its own kind of id.
    """
    if table.options.unit:
        return unit_name(table.options.unit).lower()
    reported = table.measured("HourlyRelativeHumidity")
    misses = {unit: np.abs(humidity_pct(celsius(air, unit), celsius(dew, unit)) - reported) for unit in "cf"}
    if abs(np.nansum(misses["c"] - misses["f"])) > 10:
        return min(misses, key=lambda unit: np.nansum(misses[unit]))
    if table.matches("STATION", lambda station: bool(re.fullmatch(r"[A-Z]{2}\w{9}", station))).all():
        return "c"
    if np.nansum(air % 1) == 0:
        return "f"
    raise InputError(f"does not show its unit; {settle('--unit C or --unit F')}", file=table.file)


def _lcd_offset_s(table: Table, wall: Ints) -> int:
    """The times are the station's standard time, in summer too. The file does not name the zone."""
    offsets_s = _metar_offsets_s(table, "REM", wall)
    if not np.isnan(offsets_s).all():
        return int(np.nanquantile(offsets_s, 0.5, method="lower"))
    timezone = table.options.timezone
    in_texas = table.matches("NAME", lambda name: name.endswith(" TX US"))
    if (in_texas & (table.measured("LONGITUDE") > _EL_PASO_FROM)).all():
        timezone = DEFAULT_TIMEZONE
    if timezone is None:
        cause = "is in the station's standard time, and has no raw reports (REM) that show which"
        raise InputError(f"{cause}; {settle('the --timezone of the station')}", file=table.file)
    return standard_offset_s(timezone, int(wall[0]))


def read_lcd(table: Table) -> Batch:
    """Local Climatological Data. Its summaries of days and months have no hourly temperature."""
    table = table.where(~np.isnan(table.measured(LCD_TEMPERATURE)))
    if not len(table):
        raise InputError(f"has no value of {LCD_TEMPERATURE}", file=table.file)
    air, dew = table.measured(LCD_TEMPERATURE), table.measured("HourlyDewPointTemperature")
    unit = _lcd_unit(table, air, dew)
    temperature_c = celsius(air, unit)
    humidity = _humidity(table.measured("HourlyRelativeHumidity"), temperature_c, celsius(dew, unit))
    stamps = table.stamps("DATE")
    time = stamps.seconds
    if not table.in_utc("DATE", stamps):
        time = time - _lcd_offset_s(table, time)
    return _reports("NOAA LCD", table, time, _values(table, LCD_TEMPERATURE, temperature_c, humidity))


def _mesonet_times(table: Table) -> Ints:
    """Whoever downloads the file chooses its zone, which the raw reports or a line above may show."""
    column = next((name for name in table.columns if re.match(r"valid\b", name, re.IGNORECASE)), "valid")
    stamps = table.stamps(column)
    if table.in_utc(column, stamps) or not len(table):
        return stamps.seconds
    offsets_s = pl.Series(_metar_offsets_s(table, "metar", stamps.seconds), nan_to_null=True)
    if offsets_s.count():
        every_offset_s: Ints = offsets_s.forward_fill().backward_fill().cast(pl.Int64).to_numpy()
        return stamps.seconds - every_offset_s
    titles = (" ".join(row) for row in table.sheet.above)
    timezone = zone_named(column) or zone_named(next((t for t in titles if "timezone" in key(t)), ""))
    if timezone is None:
        timezone = table.options.timezone or "UTC"
        if table.options.timezone != "UTC":
            warn(
                f"{table.file} does not say its time zone, which is taken as {timezone}. The Mesonet's is "
                f"UTC unless another was chosen for the download; to be sure, {settle('--timezone')}"
            )
    return table.from_wall(stamps.seconds, timezone=timezone, series=[table.labels("station")[1]])


def read_mesonet(table: Table) -> Batch:
    unit = "f" if table.has("tmpf") else "c"
    column = f"tmp{unit}"
    table = table.where(~np.isnan(table.measured(column)))
    temperature_c = celsius(table.measured(column), unit)
    humidity = _humidity(table.measured("relh"), temperature_c, celsius(table.measured(f"dwp{unit}"), unit))
    values = _values(table, column, temperature_c, humidity)
    return _reports("Iowa Mesonet", table, _mesonet_times(table), values)
