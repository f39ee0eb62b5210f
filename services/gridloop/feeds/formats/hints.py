"""How the options would describe a table of no known format. What is not certain is left to the user."""

import re
import shlex
from dataclasses import dataclass, replace

import numpy as np

from gridloop.contracts.arrays import Ints
from gridloop.contracts.errors import InputError
from gridloop.contracts.timegrid import DAY_S
from gridloop.feeds.tables.clock import zone_named
from gridloop.feeds.tables.table import Table, listing

_ROWS_TRIED = 400
_MOST_COLUMNS = 200
_UNITS_IN_HEADINGS = {
    r"(\$|usd) ?(per)? ?mwh": "USD/MWh",
    r"(\$|usd) ?(per)? ?kwh": "USD/kWh",
    r"(cents?|¢) ?(per)? ?kwh": "cents/kWh",
    r"price|cost|rate|lmp|spp|eur|gbp|€|£|co2|per|gas|therms?": None,
    r"kwh|kilowatt hours?": "kWh",
    r"mwh": "MWh",
    r"wh": "Wh",
    r"kw": "kW",
    r"mw": "MW",
    r"watts?": "W",
    r"dew|dewpoint|wet|feels|apparent|indoor|max|min": None,
    r"° ?f|fahrenheit|temp(erature)? f": "F",
    r"° ?c|celsius|temp(erature)? c": "C",
}


@dataclass(frozen=True)
class _TimeColumn:
    name: str
    seconds: Ints
    has_zone: bool


def _words(heading: str) -> str:
    return re.sub(r"[_/()\[\]\s-]+", " ", heading).lower()


def names_an_end(heading: str) -> bool:
    spaced = re.sub(r"([a-z])([A-Z])", r"\1 \2", heading)
    return bool(re.search(r"\b(end|ending|ended|endtime|he)\b", _words(spaced)))


def _unit(heading: str) -> str | None:
    for pattern, unit in _UNITS_IN_HEADINGS.items():
        if re.search(rf"(?<![a-z])({pattern})(?![a-z])", _words(heading)):
            return unit
    return None


def _as_times(table: Table, column: str) -> _TimeColumn | None:
    is_count = table.matches(column, lambda text: text.replace(".", "").isdigit()).all()
    if is_count and not re.search("time|date|day|epoch|start", column, re.IGNORECASE):
        return None
    for order in ("mdy", "dmy"):
        try:
            stamps = Table(table.sheet, replace(table.options, date_order=order)).stamps(column)
        except InputError:
            continue
        return _TimeColumn(column, stamps.seconds, bool(stamps.zoned.all() or zone_named(column)))
    return None


def _as_clocks(table: Table, column: str) -> Ints | None:
    if not re.search(r"time|hour|clock|start|end|^he$", column, re.IGNORECASE):
        return None
    try:
        return table.clocks(column)
    except InputError:
        return None


def _has_numbers(table: Table, column: str) -> bool:
    try:
        return not np.isnan(table.measured(column)).all()
    except InputError:
        return False


def _time_options(table: Table, columns: list[str]) -> tuple[list[str], Ints] | None:
    """The options for the times, and each row's time as written."""
    found = [times for column in columns if (times := _as_times(table, column))]
    found = [t for t in found if not re.search("revis|updat|publish|creat", t.name, re.IGNORECASE)]
    if not found:
        return None
    best = max(found, key=lambda t: (len(np.unique(t.seconds)), t.has_zone, not names_an_end(t.name)))
    named, seconds = [best.name], best.seconds
    if not (seconds % DAY_S).any():
        clocks = {c: into_day for c in columns if (into_day := _as_clocks(table, c)) is not None}
        if clocks:
            named.append(min(clocks, key=names_an_end))
            seconds = seconds + clocks[named[-1]]
    options = [f"--time-column {shlex.quote(name)}" for name in named]
    # Hours that run to 24, and have no 0, are named by their end.
    into_day = seconds - best.seconds
    if names_an_end(named[-1]) or (into_day.max() >= DAY_S and into_day.min() > 0):
        options.append("--time-marks end")
    if not best.has_zone and not zone_named(named[-1]):
        options.append(f"--timezone {table.options.timezone or 'ZONE'}")
    return options, seconds


def _id_column(table: Table, columns: list[str], seconds: Ints) -> str | None:
    """Where times come more than once, the column that tells their rows apart."""
    if len(np.unique(seconds)) > 0.9 * len(seconds):
        return None
    for column in columns:
        if re.search("id$|name|meter|point|node|location|zone|account|home|site", column, re.IGNORECASE):
            pairs = set(zip(seconds.tolist(), table.texts(column, ""), strict=True))
            if len(pairs) > 0.9 * len(seconds):
                return column
    return None


def how_to_describe(table: Table) -> str:
    """A sentence for the refusal of a table."""
    table = table.where(np.arange(len(table)) < _ROWS_TRIED)
    columns = [name for name in table.columns if name.isprintable()][:_MOST_COLUMNS]
    try:
        return _description(table, columns) if len(table) else "It has no rows"
    except InputError as error:
        return f"It {error.cause}"


def _description(table: Table, columns: list[str]) -> str:
    times = _time_options(table, columns)
    if times is None:
        return "No column holds a date in every row, which a table needs to be described by --time-column"
    options, seconds = times
    ids = _id_column(table, columns, seconds)
    used = {word for option in options for word in shlex.split(option)} | {ids}
    numbers = [column for column in columns if column not in used and _has_numbers(table, column)]
    if not numbers:
        return "No column holds only numbers, which a table needs to be described by --value-column"
    if sum(bool(re.search(r"\d", column)) for column in numbers) >= 23 and not (seconds % DAY_S).any():
        return "It seems to have a column for each interval, and needs a row for each"
    with_unit = [column for column in numbers if _unit(column)]
    choices = numbers if len(numbers) == 1 else with_unit if len(with_unit) == 1 else numbers
    value = shlex.quote(choices[0]) if len(choices) == 1 else "NAME"
    unit = _unit(choices[0]) if len(choices) == 1 else None
    options += [f"--value-column {value}", f"--unit {unit or 'UNIT'}"]
    if ids:
        options.append(f"--id-column {shlex.quote(ids)}")
    which = f", where NAME is one of {listing(choices)}" if len(choices) > 1 else ""
    return f"To convert it, try `gridloop read FILE {' '.join(options)}`{which}"
