"""A fit's tables and report, as files."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source

from gridloop.contracts.errors import InputError
from gridloop.contracts.faults import Faults
from gridloop.feeds.tables.export import utc_column, write_table
from gridloop.homes.equipment import equipment_of, home_id_of
from gridloop.homes.fit import FittedGroup, HomesFit
from gridloop.homes.report import fit_page, worth_enrolling
from gridloop.reports.page import write_page
from gridloop.runtime.files import replacing

_HVAC_SCHEMA = pl.Schema(
    {
        "meter_id": pl.String(),
        "interval_start_utc": pl.Datetime("us", "UTC"),
        "cooling_kwh": pl.Float64(),
        "heating_kwh": pl.Float64(),
    }
)
_HOMES_AT_ONCE = 16


def fit_tables(fit: HomesFit) -> dict[str, pl.DataFrame]:
    """The tables that ``gridloop homes fit`` writes, by name. ``hvac`` is as long as the meters' file."""
    _check(fit)
    return {
        "homes": _homes(fit),
        "hvac": pl.concat([_HVAC_SCHEMA.to_frame(), *_hvac(fit, lambda done: None)]),
    }


def write_fit(
    fit: HomesFit,
    folder: Path,
    *,
    show_readings: bool = False,
    progress: Callable[[str, float], None] = lambda task, done: None,
) -> None:
    """Write ``hvac.parquet``, ``homes.csv`` and ``report.html``."""
    _check(fit)
    folder = Path(folder)
    page = fit_page(fit, show_readings)
    frames = _hvac(fit, lambda done: progress("Writing heating and cooling", done))
    with replacing(folder / "hvac.parquet") as draft, draft.open("wb") as file:
        try:
            register_io_source(lambda *_: frames, schema=_HVAC_SCHEMA).sink_parquet(file, compression="lz4")
        except pl.exceptions.PolarsError as error:
            raise InputError(f"cannot be written: {error}", file=folder / "hvac.parquet") from None
    write_table(_homes(fit), folder / "homes.csv")
    write_page(page, folder / "report.html", fit.hours.weather.credit)


def enrolment_table(fit: HomesFit, feeder_id: str, program: str, most: int | None) -> pl.DataFrame:
    """The fitted homes for ``gridloop enrol``, those most worth enrolling first."""
    homes = worth_enrolling(fit)[:most]
    equipment = [equipment_of(home, fit.hours) for home in homes]
    columns = {
        "feeder_id": [feeder_id] * len(homes),
        "home_id": [home_id_of(home.meter_id) for home in homes],
        "program": [program] * len(homes),
        "hvac.heating": [each.heating for each in equipment],
        "hvac.cooling_kw": [each.cooling_kw for each in equipment],
        "hvac.heating_kw": [each.heating_kw for each in equipment],
    }
    return pl.DataFrame(columns)


def _check(fit: HomesFit) -> None:
    faults = Faults()
    faults.instance("fit", fit, HomesFit)
    faults.refuse()


def _homes(fit: HomesFit) -> pl.DataFrame:
    rows = [asdict(home) | {"notes": "; ".join(home.notes) or None} for home in fit.homes]
    kinds = {"left_out": pl.String, "notes": pl.String, "cv_rmse": pl.Float64}
    table = pl.DataFrame(rows, schema_overrides=kinds, infer_schema_length=None)
    return table.select(pl.exclude("left_out", "notes"), "left_out", "notes")


def _hvac(fit: HomesFit, done: Callable[[float], None]) -> Iterator[pl.DataFrame]:
    for number, group in enumerate(fit.groups(), 1):
        for first in range(0, len(group.homes), _HOMES_AT_ONCE):
            yield _hvac_rows(fit, group, slice(first, first + _HOMES_AT_ONCE))
        done(number / fit.group_count)


def _hvac_rows(fit: HomesFit, group: FittedGroup, rows: slice) -> pl.DataFrame:
    """An hour's heating and cooling go to its readings, as far as each lies above the least."""
    steps, kwh, split = fit.grid.steps_an_hour, group.kwh[rows], group.split
    read = np.isfinite(kwh)
    room_kwh = np.fmax(kwh - split.least_kw[rows].repeat(steps, axis=1) / steps, 0)
    hour_kwh = sum(room_kwh[:, step::steps] for step in range(steps))
    hour_read = sum(read[:, step::steps] / steps for step in range(steps))
    share = room_kwh * np.repeat(hour_read / (hour_kwh + 1e-12), steps, axis=1)
    fitted = np.array([not home.left_out for home in group.homes[rows]])
    kept = read & fitted[:, None] & fit.hours.has_weather.repeat(steps)
    ids = pl.Series("meter_id", [home.meter_id for home in group.homes[rows]])
    return pl.DataFrame(
        [
            ids.gather(np.arange(len(ids), dtype=np.uint32).repeat(kept.sum(axis=1))),
            utc_column("interval_start_utc", np.broadcast_to(fit.grid.interval_start, kept.shape)[kept]),
            *(
                pl.Series(name, (share * table_kw[rows].repeat(steps, axis=1))[kept].round(4))
                for name, table_kw in (("cooling_kwh", split.cooling_kw), ("heating_kwh", split.heating_kw))
            ),
        ]
    )
