"""Weather files: what all of them must pass, and those for building simulation: EPW, TMY3 and NSRDB."""

import re
from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.timegrid import DAY_S, HOUR_S
from gridloop.feeds.formats.batch import Batch, unnamed
from gridloop.feeds.options import ReadOptions, settle
from gridloop.feeds.tables.sheets import DELIMITERS, delimited_sheet, first_rows, key
from gridloop.feeds.tables.sources import Source
from gridloop.feeds.tables.table import Table

Span = tuple[int, int] | None
"""The first and last moment that a typical year must cover."""

EPW = re.compile(r'"?LOCATION"?[,;\t].*^"?DATA PERIODS', re.DOTALL | re.MULTILINE | re.IGNORECASE)

SUNSHINE_OF_THE_TIME_BEFORE = ("EPW", "TMY3", "Open-Meteo")
"""The formats whose sunshine is a mean up to its stamp. NSRDB's and a tidy file's is that of the stamp."""

# The records on Earth are 56.7 and -89.2, and no place stays above 45 for half of the time.
_HOTTEST_C, _COLDEST_C, _HOTTEST_MEDIAN_C = 57, -90, 45
_CELSIUS_CODES = np.array([99, 99.9, 99.99])
_MISSING_CODES = np.array([-9999, -999.9, -999, -99.9, -99, 999, 999.9, 9999, 9999.9])
_EPW_COLUMNS = {0: "year", 1: "month", 2: "day", 3: "hour", 4: "minute"}
_EPW_COLUMNS |= {6: "dry bulb temperature", 8: "relative humidity", 13: "global horizontal radiation"}


def celsius(values: Floats, unit: str) -> Floats:
    return {"f": ((values - 32) / 1.8).round(6), "k": (values - 273.15).round(6)}.get(unit, values)


def _without_codes(table: Table, column: str, temperature_c: Floats) -> Floats:
    """NaN for a code such as -9999. 99.9 is one too, unless other values show it to be Fahrenheit."""
    codes = np.concatenate([celsius(_MISSING_CODES, unit) for unit in "cfk"])
    is_code = np.isin(temperature_c, codes[(codes < _COLDEST_C) | (codes > 140)])
    is_code |= np.isin(temperature_c, celsius(np.array([-99, -99.9]), "f"))
    too_hot = (temperature_c > _HOTTEST_C) & ~is_code
    if np.isin(temperature_c[too_hot], _CELSIUS_CODES).all():
        is_code |= too_hot
    if is_code.any():
        remark = f"{column} is a code for a missing value; rows left out for this: {is_code.sum():,}"
        table.warn(int(is_code.argmax()), remark)
    return np.where(is_code, np.nan, temperature_c)


def weather_values(table: Table, column: str, temperature_c: Floats, humidity: Floats, sun: Floats) -> Floats:
    """The three columns of a weather batch, once they are seen to be weather. NaN is a missing value."""
    temperature_c = _without_codes(table, column, temperature_c)
    humidity = np.where(np.isin(humidity, _MISSING_CODES), np.nan, humidity)
    sun = np.where(np.isin(sun, _MISSING_CODES[(_MISSING_CODES < 0) | (_MISSING_CODES > 2000)]), np.nan, sun)
    known = temperature_c[~np.isnan(temperature_c)]
    if len(known) and np.median(known) > 180:
        table.refuse(temperature_c > 180, column, f"which must be kelvin; {settle('--unit K')}")
    wild = (temperature_c < _COLDEST_C) | (temperature_c > 140)
    table.refuse(wild, column, "which is no air temperature; leave a missing value empty")
    limit = _HOTTEST_MEDIAN_C if len(known) >= 24 and np.median(known) > _HOTTEST_MEDIAN_C else _HOTTEST_C
    cause = f"too hot for Celsius: the temperatures must be Fahrenheit; {settle('--unit F')}"
    table.refuse(temperature_c > limit, column, cause)
    for name, values, low, high in (("relative humidity", humidity, 0, 110), ("sunshine", sun, -50, 2000)):
        for row in np.flatnonzero((values < low) | (values > high))[:1].tolist():
            raise table.error(row, f"a {name} of {values[row]:g} cannot be; leave a missing value empty")
    return np.column_stack([temperature_c, np.minimum(humidity, 100), np.maximum(sun, 0)])


def weather_batch(name: str, file: str, station: str, time: Ints, values: Floats, lines: Ints) -> Batch:
    keep = ~np.isnan(values[:, 0])
    return Batch(
        "weather", name, file, [station], unnamed(int(keep.sum())), time[keep], values[keep], lines[keep]
    )


def _midnights(year: Ints | int, month: Ints, day: Ints) -> Ints:
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    return (months.astype("datetime64[D]").astype(np.int64) + day - 1) * DAY_S


def _calendar(midnight: Ints) -> tuple[Ints, Ints, Ints]:
    days = (midnight // DAY_S).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    count = months.astype(np.int64)
    return count // 12 + 1970, count % 12 + 1, (days - months).astype(np.int64) + 1


def counted(table: Table, column: str, low: int, high: int) -> Ints:
    values = table.numbers(column)
    table.refuse((values < low) | (values > high) | (values % 1 != 0), column, f"not from {low} to {high}")
    return values.astype(np.int64)


def calendar_days(table: Table) -> Ints:
    day = counted(table, "day", 1, 31)
    midnight = _midnights(counted(table, "year", 1900, 2199), counted(table, "month", 1, 12), day)
    table.refuse(_calendar(midnight)[2] != day, "day", "which that month does not have")
    return midnight


def missing_from(values: Floats, least_code: float) -> Floats:
    return np.where(np.abs(values) >= least_code, np.nan, values)


def stated_offset_s(text: str, file: str, unit_s: int = HOUR_S) -> int:
    try:
        offset = float(text.replace(",", ".").replace("\u2212", "-")) * unit_s
    except ValueError:
        offset = np.nan
    if not abs(offset) <= 14 * HOUR_S or round(offset) % 900:
        raise InputError(f"does not give its offset from UTC above the data (found {text!r})", file=file)
    return round(offset)


def fact_above(table: Table, name: str) -> str:
    """A value from the two lines of names and values that stand above the header."""
    rows = [row for row in table.sheet.above if any(row)]
    for names, values in zip(rows, rows[1:], strict=False):  # noqa: RUF007
        for heading, value in zip(names, values, strict=False):
            if key(heading) == key(name):
                return value
    return ""


@dataclass(frozen=True)
class _StandardTime:
    """Rows in local standard time, as files for building simulation have them."""

    format: str
    table: Table
    midnight: Ints
    into_day: Ints
    offset_s: int
    values: Floats

    def batch(self, onto: Span, *, typical: bool) -> Batch:
        year, month, day = _calendar(self.midnight)
        file, lines = self.table.file, self.table.sheet.lines
        # A typical year takes each month from another year.
        if not len(year) or not (typical or np.any((np.diff(year) != 0) & (np.diff(month) == 1))):
            return weather_batch(
                self.format, file, "", self.midnight + self.into_day - self.offset_s, self.values, lines
            )
        years = [self.table.options.year or int(year[0])]
        if onto is not None:
            first, last = _calendar(np.array(onto) + self.offset_s)[0].tolist()
            years = list(range(first, last + 1))
        named = f"{years[0]}" + (f" to {years[-1]}" if len(years) > 1 else "")
        choice = "" if onto or self.table.options.year else " (--year chooses another)"
        warn(f"{file} is a typical year, laid onto {named}{choice}: it is not the weather of the time")
        ordinary = np.flatnonzero((month != 2) | (day != 29))
        leap_day = np.flatnonzero((month == 2) & (day == 28))
        rows, times = [], []
        # A year's first midnight is the last row of the year before.
        for target in years if onto is None else range(years[0] - 1, years[-1] + 2):
            start = _midnights(target, month, day) + self.into_day - self.offset_s
            rows.append(ordinary)
            times.append(start[ordinary])
            if target % 4 == 0 and target != 2100:
                rows.append(leap_day)
                times.append(start[leap_day] + DAY_S)
        row, time = np.concatenate(rows), np.concatenate(times)
        if onto is not None:
            near = (time > onto[0] - HOUR_S) & (time < onto[1] + 1 + HOUR_S)
            row, time = row[near], time[near]
        return weather_batch(f"{self.format}, typical year", file, "", time, self.values[row], lines[row])


def read_epw(source: Source, options: ReadOptions, onto: Span) -> Batch:
    """Each row is stamped with the end of its hour, when its temperature was taken."""
    delimiter = max(DELIMITERS[:3], key=source.head.lstrip().partition("\n")[0].count)
    rows = first_rows(source, delimiter)
    above = {key(row[0]): (number, row) for number, row in enumerate(rows) if row}
    if not {"location", "dataperiods"} <= above.keys():
        raise InputError("lacks the LOCATION or DATA PERIODS line of an EPW file", file=source.name)
    location, (last, periods) = above["location"][1] + [""] * 9, above["dataperiods"]
    width = max(14, *map(len, rows[last:]))
    header = [_EPW_COLUMNS.get(number, f"field {number + 1}") for number in range(width)]
    table = Table(delimited_sheet(source, delimiter, header, last + 1, []), options)
    into_day = counted(table, "hour", 1, 24) * HOUR_S
    if periods[2:3] and periods[2].strip() != "1":
        into_day += (counted(table, "minute", 0, 60) - 1) % 60 * 60 + 60 - HOUR_S
    measured = (
        missing_from(table.measured(_EPW_COLUMNS[n]), code) for n, code in ((6, 99.9), (8, 999), (13, 9999))
    )
    values = weather_values(table, _EPW_COLUMNS[6], *measured)
    hours = _StandardTime(
        "EPW", table, calendar_days(table), into_day, stated_offset_s(location[8], table.file), values
    )
    return hours.batch(onto, typical=bool(re.search("TMY|IWEC|CWEC", location[4], re.IGNORECASE)))


def read_tmy3(table: Table, onto: Span) -> Batch:
    station = next((row for row in reversed(table.sheet.above) if any(row[3:4])), [""] * 4)
    measured = (missing_from(table.measured(c), 9900) for c in ("Dry-bulb (C)", "RHum (%)", "GHI (W/m^2)"))
    values = weather_values(table, "Dry-bulb (C)", *measured)
    midnight, into_day = table.stamps("Date (MM/DD/YYYY)", "mdy").seconds, table.clocks("Time (HH:MM)")
    hours = _StandardTime("TMY3", table, midnight, into_day, stated_offset_s(station[3], table.file), values)
    return hours.batch(onto, typical=True)


def read_nsrdb(table: Table, onto: Span) -> Batch:
    """``Time Zone`` is that of the rows, UTC in some downloads; ``Local Time Zone`` is the site's."""
    measured = (missing_from(table.measured(c), 9999) for c in ("Temperature", "Relative Humidity", "GHI"))
    values = weather_values(table, "Temperature", *measured)
    if not table.has("Relative Humidity"):
        values[:, 1] = humidity_pct(values[:, 0], missing_from(table.measured("Dew Point"), 99))
    into_day = counted(table, "hour", 0, 23) * HOUR_S + counted(table, "minute", 0, 59) * 60
    offset_s = stated_offset_s(fact_above(table, "Time Zone"), table.file)
    return _StandardTime("NSRDB", table, calendar_days(table), into_day, offset_s, values).batch(
        onto, typical=False
    )


def humidity_pct(temperature_c: Floats, dew_point_c: Floats) -> Floats:
    """Magnus's formula for vapor pressure, with the constants of Alduchov and Eskridge."""
    air, dew = (17.625 * celsius / (243.04 + celsius) for celsius in (temperature_c, dew_point_c))
    return np.asarray(np.minimum(100 * np.exp(dew - air), 100).round(1))
