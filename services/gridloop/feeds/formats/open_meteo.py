"""Open-Meteo's downloads. Its CSV has a section for each kind of data that was asked for."""

import re
from dataclasses import replace

import numpy as np

from gridloop.contracts.errors import InputError
from gridloop.feeds.formats.batch import Batch, with_values
from gridloop.feeds.formats.weather import celsius, fact_above, stated_offset_s, weather_batch, weather_values
from gridloop.feeds.tables.sheets import key
from gridloop.feeds.tables.sources import Source
from gridloop.feeds.tables.table import Table

FORMAT = "Open-Meteo"
CREDIT = "Weather data by Open-Meteo.com (https://open-meteo.com/), CC BY 4.0"
CSV = re.compile(r"[^{\[]{0,400}utc_offset_seconds", re.IGNORECASE)

_HEADER = re.compile(r'(^|[,;\t|])[" ]*time[" ]*($|[,;\t|])', re.IGNORECASE)
_TEMPERATURE = re.compile(r"temperature2m[cf]")


def hourly_section(source: Source) -> Source:
    """The file with its daily and current sections made blank, so that each line keeps its number."""
    lines = b"".join(source.blocks()).decode().split("\n")
    sections: dict[str, list[int]] = {}
    header = None
    for number, line in enumerate(lines):
        if _HEADER.search(line):
            header = line
        elif CSV.match(line):
            header = None
        if header:
            sections.setdefault(header, []).append(number)
    usable = [header for header in sections if _TEMPERATURE.search(key(header))]
    if sections and not usable:
        cause = "has no hourly temperature_2m; download it again with that among the hourly variables"
        raise InputError(cause, file=source.name)
    sections.pop(max(usable, key=lambda header: len(sections[header]), default=""), None)
    for numbers in sections.values():
        for number in numbers:
            lines[number] = ""
    return Source.of(source.name, "\n".join(lines).encode())


def read_open_meteo(table: Table) -> Batch:
    """Open-Meteo names a time zone, but shifts the whole reply by the one offset that it states."""
    # In a workbook, the daily section still follows the hourly one.
    later = np.logical_or.accumulate(table.matches("time", lambda text: key(text) == "time"))
    if later.any():
        table.warn(int(later.argmax()), "another section begins here, and is left out")
    unit = "f" if table.has("temperature_2m (°F)") else "c"
    column = f"temperature_2m (°{unit.upper()})"
    table, temperature = with_values(table.where(~later), column)
    stamps = table.stamps("time")
    time = stamps.seconds
    if not stamps.zoned.all():
        offset_s = stated_offset_s(fact_above(table, "utc_offset_seconds"), table.file, 1)
        time = np.where(stamps.zoned, time, time - offset_s)
    sun = next((c for c in table.columns if re.fullmatch("shortwaveradiation(wm.)?", key(c))), "sunshine")
    if not table.has(sun) and (others := [name for name in table.columns if "radiation" in key(name)]):
        table.warn(0, f"{others[0]} is left out; download shortwave_radiation for the sunshine")
    humidity = table.measured("relative_humidity_2m")
    values = weather_values(table, column, celsius(temperature, unit), humidity, table.measured(sun))
    return replace(weather_batch(FORMAT, table.file, "", time, values, table.sheet.lines), credit=CREDIT)
