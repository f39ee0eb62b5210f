"""The tidy layouts, and any other table with a time and a value, as the user describes it."""

from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.errors import InputError
from gridloop.contracts.timegrid import DAY_S, HOUR_S
from gridloop.feeds.formats.batch import Batch, Kind, unnamed, with_values
from gridloop.feeds.formats.meters import meter_named_after
from gridloop.feeds.formats.weather import celsius, weather_values
from gridloop.feeds.options import settle
from gridloop.feeds.series.steps import usual_step_s
from gridloop.feeds.tables.table import Table, listing, names_utc


@dataclass(frozen=True)
class _Unit:
    kind: Kind
    scale: float = 1
    is_power: bool = False


UNITS = {
    "USD/MWh": _Unit("prices"),
    "USD/kWh": _Unit("prices", 1000),
    "cents/kWh": _Unit("prices", 10),
    "kWh": _Unit("meters"),
    "Wh": _Unit("meters", 0.001),
    "MWh": _Unit("meters", 1000),
    "kW": _Unit("meters", 1, is_power=True),
    "W": _Unit("meters", 0.001, is_power=True),
    "MW": _Unit("meters", 1000, is_power=True),
    "C": _Unit("weather"),
    "F": _Unit("weather"),
    "K": _Unit("weather"),
}
TIDY_UNITS = {"price_usd_mwh": "USD/MWh", "kwh": "kWh", "temperature_c": "C", "temperature_f": "F"}
TIDY_TIMES = ("interval_start_utc", "time_utc", "interval_start", "time", "timestamp", "datetime")
_NAMES = {"prices": ("settlement_point", "point"), "meters": ("meter_id",), "weather": ()}


def _unit_name(text: str) -> str:
    spelled = text.lower().replace("$", "usd").replace("°", "").replace(" ", "")
    spelled = {"celsius": "c", "fahrenheit": "f", "kelvin": "k"}.get(spelled, spelled)
    for name in UNITS:
        if name.lower() == spelled:
            return name
    raise InputError(f"--unit {text} is not a unit of price, electricity or temperature: {', '.join(UNITS)}")


def _value_column(table: Table, wanted: Kind | None) -> tuple[str, str]:
    """The column of values and its unit."""
    said = _unit_name(table.options.unit) if table.options.unit else None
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
    if not fitting:
        needed = [c for c, unit in list(TIDY_UNITS.items())[:3] if wanted in (None, UNITS[unit].kind)]
        raise InputError(
            f"is in no known format and has no column {' or '.join(needed)}; its columns are "
            f"{listing(table.columns)}. To describe it, {settle('--time-column, --value-column and --unit')}",
            file=table.file,
        )
    own = TIDY_UNITS[fitting[0]]
    if said and UNITS[said].kind != UNITS[own].kind:
        raise InputError(f"{fitting[0]} cannot be in {said}", file=table.file)
    return fitting[0], said or own


def _step_s(table: Table, time: Ints, index: Ints, purpose: str) -> int:
    order = np.lexsort((time, index))
    step_s = usual_step_s(np.diff(time[order])[np.diff(index[order]) == 0])
    if step_s is None:
        raise InputError(f"has too few rows to tell an interval's length, which {purpose}", file=table.file)
    return step_s


def _starts(table: Table, kind: Kind, index: Ints, values: Floats) -> Ints:
    columns = table.options.time_columns or tuple(filter(table.has, TIDY_TIMES))[:1]
    if not columns:
        needed = "time_utc" if kind == "weather" else "interval_start_utc"
        cause = f"has no column {needed}; its columns are {listing(table.columns)}"
        raise InputError(f"{cause}. To use another, {settle('--time-column')}", file=table.file)
    by_end = table.options.time_marks == "end" and kind != "weather"
    if len(columns) == 1 and not by_end:
        return table.times(columns[0], series=[index], values=values)
    stamps = table.stamps(columns[0])
    wall = stamps.seconds if len(columns) == 1 else stamps.seconds // DAY_S * DAY_S + table.clocks(columns[1])
    if by_end:
        wall = wall - _step_s(table, wall, index, "--time-marks end needs")
    if names_utc(columns[-1]) or table.in_utc(columns[0], stamps):
        return wall
    return table.from_wall(wall, series=[index], values=values)


def read_plain(table: Table, wanted: Kind | None) -> Batch:
    column, unit_name = _value_column(table, wanted)
    unit, options = UNITS[unit_name], table.options
    table, values = with_values(table, column)
    names, index = [meter_named_after(table.file) if unit.kind == "meters" else ""], unnamed(len(table))
    if ids := options.id_column or table.first_of(*_NAMES[unit.kind]):
        names, index = table.labels(ids)
    time = _starts(table, unit.kind, index, values)
    if unit.is_power and len(table):
        values = values * _step_s(table, time, index, "turns power into energy") / HOUR_S
    if unit.scale != 1 or unit.is_power:
        values = (values * unit.scale).round(9)
    if unit.kind == "weather":
        others = (table.numbers(name, np.nan) for name in ("relative_humidity_pct", "ghi_w_m2"))
        values = weather_values(table, column, celsius(values, unit_name.lower()), *others)
    else:
        values = values[:, None]
    name = "table" if options.value_column or options.time_columns else f"tidy {unit.kind}"
    return Batch(unit.kind, name, table.file, names, index, time, values, table.sheet.lines)
