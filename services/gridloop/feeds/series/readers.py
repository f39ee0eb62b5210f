"""Files of prices, weather and meter readings, as series."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.faults import Faults
from gridloop.contracts.series import MeterSeries, PriceSeries, SystemLoadSeries, WeatherSeries
from gridloop.contracts.timegrid import HOUR_S, iso
from gridloop.feeds.formats import read_batches
from gridloop.feeds.formats.batch import Batch, Kind
from gridloop.feeds.formats.ercot import WEIGHTED
from gridloop.feeds.formats.weather import Span
from gridloop.feeds.options import ReadOptions, settle
from gridloop.feeds.series.join import Readings, join
from gridloop.feeds.series.steps import step_text
from gridloop.feeds.series.totals import resemblance
from gridloop.feeds.tables.cells import plain_name
from gridloop.feeds.tables.sources import open_sources
from gridloop.feeds.tables.table import listing

MAX_GRID_CELLS = 500_000_000
_COARSEST_WEATHER_S = 3 * HOUR_S


def _batches(files: Sequence[Path], options: ReadOptions, kind: Kind | None, onto: Span) -> Iterator[Batch]:
    if not files:
        raise InputError(f"no file of {kind or 'data'} was given")
    sources = (source for file in files for source in open_sources(Path(file), options.encoding))
    return of_one_kind((b for source in sources for b in read_batches(source, options, kind, onto)), kind)


def of_one_kind(batches: Iterable[Batch], expected: Kind | None) -> Iterator[Batch]:
    """Refuses a batch of another kind, and gives each remark once."""
    remarks: set[str] = set()
    for batch in batches:
        expected = expected or batch.kind
        if batch.kind != expected:
            raise InputError(f"holds {batch.kind} ({batch.format}), not {expected}", file=batch.file)
        if batch.remark and batch.remark not in remarks:
            remarks.add(batch.remark)
            warn(batch.remark)
        yield batch


def _only(batch: Batch, names: Iterable[str]) -> Batch:
    wanted = set(names)
    keep = np.array([name in wanted for name in batch.names], dtype=bool)[batch.name_index]
    return batch if keep.all() else batch.rows(keep)


def _zones_first(points: Iterable[str]) -> list[str]:
    """Without the energy-weighted twins, and with the points that people usually want in front."""
    points = set(points) - {""}
    own = (p for p in points if not (p.endswith(WEIGHTED) and p.removesuffix(WEIGHTED) in points))
    return sorted(own, key=lambda point: (not point.startswith(("LZ_", "HB_")), point))


def chosen_batches(
    batches: Iterable[Batch], options: ReadOptions, place: str, most_points: int | None = None
) -> Iterator[Batch]:
    """The rows of the point or meter that was asked for."""
    kept = False
    seen: set[str] = set()
    asked, what = None, ""
    for batch in batches:
        seen.update(batch.names)
        if batch.kind == "meters" and options.meter is not None:
            asked, what = plain_name(options.meter), "meter"
            batch = _only(batch, [asked])
        elif batch.kind == "prices" and options.point is not None:
            asked, what = options.point, "settlement point"
            batch = _only(batch, [name for name in batch.names if name.upper() in ("", asked.upper())])
        elif batch.kind == "prices":
            points = _zones_first(seen)
            if most_points is not None and len(points) > most_points:
                cause = f"has {len(points):,} settlement points ({listing(points)}); {settle('--point NAME')}"
                raise InputError(cause, file=batch.file if len(batch.names) > 1 else place)
            batch = _only(batch, ["", *points])
        if len(batch.time):
            kept = True
            yield batch
    if not kept and asked is not None and seen - {"", asked}:
        raise InputError(f"has no {what} {asked}; it has {listing(_zones_first(seen))}", file=place)
    if not kept:
        raise InputError("has no rows of data", file=place)


def _join(batches: list[Batch]) -> Readings:
    names = sorted({b.names[n] for b in batches for n in np.flatnonzero(np.bincount(b.name_index))} - {""})
    if batches[0].kind == "weather":
        if len(names) > 1:
            warn(f"the weather of several stations is joined into one series: {listing(names)}")
        return join(batches, lambda _: listing(names))
    if batches[0].kind == "prices" and len({name.upper() for name in names}) == 1:
        return join(batches, lambda _: names[0])
    return join(batches)


def files_named(files: Sequence[Path]) -> str:
    return str(files[0]) + (f" and {len(files) - 1} more" if len(files) > 1 else "") if files else ""


def warn_of_totals(found: Readings, place: str) -> None:
    firsts = np.append(0, np.flatnonzero(np.diff(found.name_index)) + 1)
    likely = resemblance(firsts, found.values[:, 0]).likely
    if names := [found.names[n] for n in found.name_index[firsts[likely]].tolist()]:
        warn(
            f"{place}: the values of {listing(names, 3)} look like a register's running totals, but are "
            f"taken as each interval's use; to take a table's differences, {settle('--running-totals')}"
        )


def _read(
    files: Sequence[Path], options: ReadOptions, kind: Kind | None, onto: Span, *, most_points: int | None
) -> Readings:
    place = files_named(files)
    found = _join(list(chosen_batches(_batches(files, options, kind, onto), options, place, most_points)))
    if found.kind == "meters" and options.running_totals is None:
        warn_of_totals(found, place)
    return found


def read_series(
    files: Sequence[Path], options: ReadOptions | None = None, kind: Kind | None = None, onto: Span = None
) -> Readings:
    """One point's prices, one place's weather or any number of meters: ``kind``, or whichever is there."""
    return _read(files, options or ReadOptions(), kind, onto, most_points=1)


def read_everything(files: Sequence[Path], options: ReadOptions) -> Readings:
    """As ``read_series``, but with any number of settlement points."""
    return _read(files, options, None, None, most_points=None)


def _checked_files(files: object, options: object, onto: object = None) -> list[Path]:
    """Check the arguments of a public reader. One file stands for a list of one."""
    faults = Faults()
    several = files if isinstance(files, Iterable) and not isinstance(files, str | bytes) else [files]
    paths = [faults.path("each of files", file) for file in several]
    faults.instance("options", options, ReadOptions, optional=True)
    faults.instance("onto", onto, PriceSeries, optional=True)
    faults.refuse()
    return paths


def read_prices(files: Sequence[Path], options: ReadOptions | None = None) -> PriceSeries:
    found = read_series(_checked_files(files, options), options, "prices")
    return PriceSeries(found.time, found.values[:, 0], found.step_s)


def read_system_load(files: Sequence[Path], options: ReadOptions | None = None) -> SystemLoadSeries:
    """ERCOT's load, from its hourly workbooks or reports, or from ``interval_start_utc,ercot_mw``."""
    found = read_series(_checked_files(files, options), options, "system load")
    return SystemLoadSeries(found.time, np.ascontiguousarray(found.values[:, 0]), found.step_s)


def read_load_forecast(files: Sequence[Path], options: ReadOptions | None = None) -> SystemLoadSeries:
    """ERCOT's forecast of its load, from a seven-day report or from ``interval_start_utc,forecast_mw``."""
    found = read_series(_checked_files(files, options), options, "load forecast")
    return SystemLoadSeries(found.time, found.values[:, 0], found.step_s)


def read_weather(
    files: Sequence[Path], options: ReadOptions | None = None, *, onto: PriceSeries | None = None
) -> WeatherSeries:
    """``onto`` gives the years that a typical-year file is laid onto."""
    files = _checked_files(files, options, onto)
    span = None
    if onto is not None and len(onto.interval_start):
        span = int(onto.interval_start[0]), int(onto.interval_start[-1]) + onto.step_s - 1
    found = read_series(files, options, "weather", span)
    apart_s = int(np.quantile(np.diff(found.time), 0.5, method="lower")) if len(found.time) > 1 else 0
    if apart_s > _COARSEST_WEATHER_S:
        warn(
            f"{files_named(files)}: the weather is {step_text(apart_s)} apart, which hides the heat of the "
            "afternoon and the cold of the night; for results to rely on, use hourly weather"
        )
    temperature, humidity, sun = np.ascontiguousarray(found.values.T)
    return WeatherSeries(found.time, temperature, humidity, sun, found.step_s, found.credit)


def read_meters(files: Sequence[Path], options: ReadOptions | None = None) -> MeterSeries:
    files = _checked_files(files, options)
    found = read_series(files, options, "meters")
    first, last = int(found.time.min()), int(found.time.max())
    slot, off_grid = np.divmod(found.time - first, found.step_s)
    if off_grid.any():
        cause = f"has a reading every {step_text(found.step_s)} or so; this needs intervals of one length"
        raise InputError(f"{cause}, such as 15 minutes or an hour", file=files_named(files))
    if ((last - first) // found.step_s + 1) * len(found.names) > MAX_GRID_CELLS:
        cause = (
            f"has {len(found.names):,} meters from {iso(first)} to {iso(last)}, which is more than the limit"
        )
        raise InputError(
            f"{cause} of {MAX_GRID_CELLS:,} meter intervals; is a date wrong?", file=files_named(files)
        )
    grid = np.arange(first, last + 1, found.step_s)
    kwh = np.full((len(grid), len(found.names)), np.nan)
    kwh[slot, found.name_index] = found.values[:, 0]
    return MeterSeries(found.names, grid, kwh, found.step_s)
