"""The inputs of a design: measured homes in whole local days, their types, and the supply on those days."""

from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from pathlib import Path

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.chance import hash_names
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.series import MeterSeries, PriceSeries
from gridloop.contracts.timegrid import HOUR_S, day_bounds, local_date, local_time
from gridloop.feeds.tables.table import read_table
from gridloop.programs.priority.studies import series
from gridloop.programs.priority.supply import Fleet, Generator, Market, Supply

LEAST_DAYS = 14
MOST_DAYS = 365
_LEAST_COVER = 0.8
_MOST_GENERATORS = 100


@dataclass(frozen=True)
class Population:
    """``net_kw`` is by day, hour and home. ``slots`` holds the start of each day's 24 hours."""

    meter_ids: tuple[str, ...]
    slots: Ints
    net_kw: Floats
    supply: Supply


@dataclass(frozen=True)
class SupplyFiles:
    prices: PriceSeries | None = None
    price_timezone: str | None = None
    """Where it differs from the meters' zone, prices are matched by the local hour."""
    generators: tuple[Generator, ...] = ()
    renewables: MeterSeries | None = None
    other_load: MeterSeries | None = None


def read_generators(file: Path) -> tuple[Generator, ...]:
    table = read_table(file, ("name", "capacity_kw", "cost_usd_mwh"))
    if not 0 < len(table) <= _MOST_GENERATORS:
        raise InputError(f"has {len(table)} generators; give 1 to {_MOST_GENERATORS}", file=file)
    numbers = partial(series.numbers_within, table)
    totals = table.matches("name", lambda name: name.lower() in ("total", "totals", "sum"))
    table.refuse(totals, "name", "which looks like a sum of the other rows; remove it")
    capacity_kw, min_kw = numbers("capacity_kw", None, 0.001, 1e8), numbers("min_kw", 0, 0, 1e8)
    table.refuse(min_kw > capacity_kw, "min_kw", "which is more than capacity_kw")
    columns = zip(
        table.texts("name"),
        capacity_kw.tolist(),
        numbers("cost_usd_mwh", None, 0, 1e6).tolist(),
        min_kw.tolist(),
        numbers("start_usd", 0, 0, 1e7).tolist(),
        np.ceil(numbers("min_up_hours", 1, 0, 24)).clip(1).astype(int).tolist(),
        np.ceil(numbers("min_down_hours", 1, 0, 24)).clip(1).astype(int).tolist(),
        [None if np.isnan(ramp) else ramp for ramp in numbers("ramp_kw_per_hour", np.nan, 0, 1e8).tolist()],
        strict=True,
    )
    return tuple(Generator(*row) for row in columns)


def _utc_offset_s(moment: int, timezone: str) -> int:
    return int((local_time(moment, timezone).utcoffset() or timedelta()).total_seconds())


def _supply_levels(files: SupplyFiles, slots: Ints, timezone: str) -> Floats:
    hours = slots.ravel()
    if files.prices:
        zone = files.price_timezone or timezone
        shift_s = [_utc_offset_s(at, timezone) - _utc_offset_s(at, zone) for at in slots[:, 12].tolist()]
        hours = (slots + np.array(shift_s)[:, None]).ravel()
        return series.prices_onto(files.prices, hours, HOUR_S).reshape(slots.shape)
    free_kw = np.zeros(len(hours))
    if not (files.renewables or files.other_load):
        warn(
            "without --renewables or --other-load the supply never varies, so colors have little to differ by"
        )
    if files.renewables:
        free_kw += np.abs(series.total_onto("the renewables", files.renewables, hours, HOUR_S))
    if files.other_load:
        free_kw -= series.total_onto("the other load's readings", files.other_load, hours, HOUR_S)
    return free_kw.reshape(slots.shape)


def _filled(net_kw: Floats, whole: Bools) -> Floats:
    """A home's day with a gap is replaced by its nearest whole day."""
    filled = np.empty_like(net_kw)
    for home in range(net_kw.shape[2]):
        good = np.flatnonzero(whole[:, home])
        nearest = good[np.abs(np.arange(len(net_kw))[:, None] - good).argmin(axis=1)]
        filled[:, :, home] = net_kw[nearest, :, home]
    return filled


def gather(meters: MeterSeries, solar: MeterSeries | None, files: SupplyFiles, timezone: str) -> Population:
    """At most the year with the most readings. A day is the 24 hours from local midnight."""
    if meters.step_s > HOUR_S:
        raise InputError("the meter readings are more than an hour apart; strips of power need finer ones")
    first, last = (local_date(int(at), timezone) for at in meters.interval_start[[0, -1]])
    midnights = [day_bounds(first + timedelta(days=n), timezone)[0] for n in range((last - first).days + 1)]
    slots = np.array(midnights)[:, None] + HOUR_S * np.arange(24)
    net_kw = series.power_kw(meters, slots.ravel(), HOUR_S)
    if solar:
        if strangers := sorted(set(solar.meter_ids) - set(meters.meter_ids)):
            raise InputError(f"the solar readings name {strangers[0]}, which is not one of the meters")
        columns = [meters.meter_ids.index(name) for name in solar.meter_ids]
        net_kw[:, columns] -= np.abs(series.power_kw(solar, slots.ravel(), HOUR_S))
    net_kw = net_kw.reshape(*slots.shape, -1)
    whole: Bools = np.asarray(np.isfinite(net_kw).all(axis=1))
    if len(slots) > MOST_DAYS:
        at = int(np.convolve(whole.sum(axis=1), np.ones(MOST_DAYS), "valid").argmax())
        year = slice(at, at + MOST_DAYS)
        slots, net_kw, whole = slots[year], net_kw[year], whole[year]
    levels = _supply_levels(files, slots, timezone)
    days = np.isfinite(levels).all(axis=1) & whole.any(axis=1)
    if days.sum() < LEAST_DAYS:
        cause = f"only {days.sum()} whole days have both meter readings and supply"
        raise InputError(f"{cause}; a design needs {LEAST_DAYS} or more")
    cover = whole[days].mean(axis=0)
    homes = cover >= _LEAST_COVER * cover.max()
    if not homes.all():
        warn(f"{(~homes).sum()} of {len(homes)} meters have too few whole days, and are left out")
    whole = whole[days][:, homes]
    if not whole.all():
        warn(f"{(~whole).sum():,} of {whole.size:,} home-days have gaps; each takes its nearest whole day")
    supply = Market(levels[days]) if files.prices else Fleet(files.generators, levels[days])
    meter_ids = tuple(name for name, kept in zip(meters.meter_ids, homes, strict=True) if kept)
    return Population(meter_ids, slots[days], _filled(net_kw[days][:, :, homes], whole), supply)


def group_homes(net_kw: Floats, count: int) -> Ints:
    """Each home's type, by k-means on its mean day. It starts from equal groups by size, so needs no seed."""
    profiles = net_kw.mean(axis=0).T
    kind = np.argsort(np.argsort(profiles.sum(axis=1), kind="stable")) * count // len(profiles)
    for _ in range(50):
        centres = np.array([profiles[kind == each].mean(axis=0) for each in np.unique(kind)])
        kind = ((profiles[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
    return np.unique(kind, return_inverse=True)[1]


def battery_owners(meter_ids: tuple[str, ...], share: float) -> Bools:
    owners: Bools = np.argsort(np.argsort(hash_names(meter_ids))) < round(share * len(meter_ids))
    return owners
