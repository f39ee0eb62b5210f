"""Gérard's chapters 3 and 4 end to end: value, design, subscribe, operate and compare."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.devices import Battery
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.priority import COLORS, SHORTAGE_USD_MWH, ColorTerms, Offer, PrioritySettings
from gridloop.contracts.timegrid import HOUR_S, iso
from gridloop.programs.priority.design import Design, Types, design_multilevel, design_priority
from gridloop.programs.priority.menu import expected_prices
from gridloop.programs.priority.steering import steered
from gridloop.programs.priority.strips import Strips
from gridloop.programs.priority.studies import operation
from gridloop.programs.priority.studies.population import Population, battery_owners, group_homes
from gridloop.programs.priority.studies.series import require
from gridloop.programs.priority.valuation import Slices, fuse_slices, pooled, subscribe
from gridloop.programs.priority.values import Batteries
from gridloop.solver.highs import Limits

CONSUMER_TYPES = 20
SAMPLED_DAYS = 72


@dataclass(frozen=True)
class Brief:
    household_types: int = 3
    hours: tuple[int, ...] = (8, 16, 24)
    reliabilities: tuple[float, ...] | None = None
    battery: Battery = field(default_factory=Battery)
    battery_share: float = 0.0
    shortage_usd_mwh: float = SHORTAGE_USD_MWH
    limits: Limits = field(default_factory=lambda: Limits(seconds=30, gap=1e-3))

    def __post_init__(self) -> None:
        require("--types", self.household_types, 1, 12)
        require("--battery-share", self.battery_share, 0, 1)
        require("--shortage-cost", self.shortage_usd_mwh, 1, 1e6)
        if self.reliabilities is not None and len(self.reliabilities) != len(COLORS):
            raise InputError("a design has three colors; give three reliabilities, such as 0.6,0.85,0.99")


@dataclass(frozen=True)
class MenuOption:
    color: str
    hours: int
    reliability: float
    price_usd_kw_month: float
    priority_charge_usd_mwh: float
    meant_for_kw: float


@dataclass(frozen=True)
class Bought:
    color: str
    hours: int
    power_kw: float


@dataclass(frozen=True)
class HouseholdType:
    """The subscriptions are those of its mean home."""

    homes: int
    battery: bool
    kwh_per_day: float
    subscriptions: dict[str, list[Bought]]


@dataclass(frozen=True)
class Result:
    """Money is per home and year. Welfare is the worth of the load that is served, less the supply's cost."""

    welfare_usd: float
    system_cost_usd: float
    supply_cost_usd: float
    shortage_cost_usd: float
    bill_usd: float
    household_cost_usd: float
    served_share: float
    utilization: float | None = None


@dataclass(frozen=True)
class DesignedMenu:
    options: list[MenuOption]
    planned_welfare_usd: float
    gap: float | None
    stopped: bool


@dataclass(frozen=True)
class Comparison:
    homes: int
    days: int
    first_utc: str
    types: list[HouseholdType]
    menus: dict[str, DesignedMenu]
    delivered: dict[str, float]
    results: dict[str, Result]
    settings: PrioritySettings
    """The multilevel menu, which holds the priority service one, as a feeder's settings."""


@dataclass(frozen=True)
class _Group:
    homes: Ints
    battery: Battery | None
    days: Ints
    net_kw: Floats
    """Sampled days of its homes, each scaled to the group's mean size."""
    scale: Floats


def _groups(population: Population, brief: Brief, owners: Bools, scarcity: Floats) -> list[_Group]:
    net_kw = population.net_kw
    kind = 2 * group_homes(net_kw, min(brief.household_types, net_kw.shape[2])) + owners
    size_kw = net_kw.clip(0).mean(axis=(0, 1))
    if not size_kw.any():
        raise InputError("the meters show no use of power, so there is nothing to design for")
    by_scarcity, groups = np.argsort(scarcity, kind="stable"), []
    for each in np.unique(kind[size_kw > 0]):
        homes = np.flatnonzero((kind == each) & (size_kw > 0))
        count, scale = min(SAMPLED_DAYS, len(net_kw) * len(homes)), size_kw[homes] / size_kw[homes].mean()
        days = by_scarcity[((np.arange(count) + 0.5) / count * len(net_kw)).astype(int)]
        turn = (np.arange(count) % len(homes) * max(len(homes) / count, 1)).astype(int)
        sampled_kw = net_kw[days, :, homes[turn]] / scale[turn, None]
        groups.append(_Group(homes, brief.battery if each % 2 else None, days, sampled_kw, scale))
    return groups


def _menu(design: Design, types: Types, per_home_year: float) -> DesignedMenu:
    options = [
        MenuOption(
            color=color,
            hours=hours,
            reliability=float(design.reliability[i]),
            price_usd_kw_month=float(design.price[i, j]) / 1000 * 365 / 12,
            priority_charge_usd_mwh=float(design.price[i, j]) / hours,
            meant_for_kw=float(types.power_kw[(design.meant == (i, j)).all(axis=1)].sum()),
        )
        for i, color in enumerate(COLORS)
        for j, hours in enumerate(design.hours)
    ]
    if design.stopped:
        gap = "unknown" if design.gap is None else f"{design.gap:.2%}"
        warn(f"the solver ran out of time; its best menu is used, with a gap of {gap}. Raise --time-limit")
    return DesignedMenu(options, design.welfare_usd_per_day * per_home_year, design.gap, design.stopped)


def _settings(menu: DesignedMenu, signal: Floats) -> PrioritySettings:
    def terms(color: str) -> ColorTerms:
        *shorter, whole_day = (option for option in menu.options if option.color == color)
        return ColorTerms(
            reliability=whole_day.reliability,
            priority_charge_usd_mwh=whole_day.priority_charge_usd_mwh,
            offers=tuple(
                Offer(hours=o.hours, priority_charge_usd_mwh=o.priority_charge_usd_mwh) for o in shorter
            ),
        )

    green, yellow, red = map(terms, COLORS)
    return PrioritySettings(
        green=green, yellow=yellow, red=red, expected_prices_usd_mwh=expected_prices(signal)
    )


def _strips(bought_kw: Floats, hours: tuple[int, ...]) -> Strips:
    """From kW by home, color and duration."""
    counted = bought_kw[:, :, :-1].sum(axis=2) > 1e-9
    return Strips(bought_kw.sum(axis=2).T, np.where(counted, bought_kw @ hours, np.inf).T)


def compare(
    population: Population, brief: Brief, progress: Callable[[str, float], None] = lambda task, done: None
) -> Comparison:
    net_kw, supply, shortage = population.net_kw, population.supply, brief.shortage_usd_mwh
    days, _, homes = net_kw.shape
    owners = battery_owners(population.meter_ids, brief.battery_share)
    capacity_kwh, power_kw = np.outer([brief.battery.capacity_kwh, brief.battery.power_kw], owners)
    batteries = Batteries(capacity_kwh, power_kw, brief.battery.round_trip_efficiency)
    signal = supply.signal_usd_mwh(net_kw.sum(axis=2).ravel(), shortage)
    groups = _groups(population, brief, owners, np.argsort(np.argsort(signal)).reshape(days, 24).sum(axis=1))
    slices = []
    for group in groups:
        own = fuse_slices(group.net_kw, group.battery, shortage)
        slices.append(Slices(own.power_kw * len(group.homes), own.value_usd_mwh))
        progress("valuing households", len(slices) / len(groups))
    worthy = pooled(slices, CONSUMER_TYPES)
    if len(worthy.power_kw) < len(COLORS):
        raise InputError("these homes need too little from the grid to fill three colors")
    types = Types.of(worthy)
    designs = {"priority": design_priority(types, supply, shortage, brief.limits, brief.reliabilities)}
    progress("designing menus", 0.5)
    hours = tuple(sorted({*brief.hours, 24}))
    designs["multilevel"] = design_multilevel(
        types, supply, shortage_usd_mwh=shortage, limits=brief.limits, base=designs["priority"], hours=hours
    )
    progress("designing menus", 1.0)
    served = steered(signal, HOUR_S, designs["priority"].reliability.tolist(), expected_prices(signal))
    per_home_year, demand_kwh = 365 / days / homes, float(net_kw.clip(0).sum())

    def result(drawn_kw: Floats, shed_kwh: float, bill_usd: float | None, used: float | None) -> Result:
        cost, at_margin = operation.supply_usd(supply, drawn_kw, shortage)
        lost, bill = shed_kwh * shortage / 1000, at_margin if bill_usd is None else bill_usd
        money = (demand_kwh * shortage / 1000 - lost - cost, cost + lost, cost, lost, bill, bill + lost)
        welfare, system, supplied, short, billed, household = (usd * per_home_year for usd in money)
        return Result(
            welfare_usd=welfare,
            system_cost_usd=system,
            supply_cost_usd=supplied,
            shortage_cost_usd=short,
            bill_usd=billed,
            household_cost_usd=household,
            served_share=1 - shed_kwh / demand_kwh,
            utilization=used,
        )

    drawn_kw, shed_kw = operation.real_time(net_kw, supply, batteries, shortage)
    results = {"real_time": result(drawn_kw, float(shed_kw.sum()), None, None)}
    subscriptions: list[dict[str, list[Bought]]] = [{} for _ in groups]
    for name in ("multilevel", "priority"):
        design = designs[name]
        bought_kw = np.zeros((homes, *design.price.shape))
        for group, chosen in zip(groups, subscriptions, strict=True):
            pattern = served.reshape(len(COLORS), days, 24)[:, group.days]
            mean_kw = subscribe(
                net_kw=group.net_kw,
                served=pattern,
                battery=group.battery,
                hours=design.hours,
                price_usd_mw_day=design.price,
                shortage_usd_mwh=shortage,
            )
            bought_kw[group.homes] = group.scale[:, None, None] * mean_kw
            places = np.argwhere(mean_kw >= 0.0005).tolist()
            chosen[name] = [
                Bought(COLORS[i], design.hours[j], round(mean_kw[i, j].item(), 3)) for i, j in places
            ]
        ran = operation.operate(net_kw, served, _strips(bought_kw, design.hours), batteries)
        credits_kwh = float((bought_kw @ design.hours).sum()) * days
        used = float(ran.drawn_kwh.sum()) / credits_kwh if credits_kwh else None
        bill_usd = float((bought_kw * design.price).sum()) * days / 1000
        results[name] = result(ran.net_kw, float(ran.shed_kwh.sum()), bill_usd, used)
        progress("subscribing and operating", (len(results) - 1) / 2)
    menus = {name: _menu(design, types, 365 / homes) for name, design in designs.items()}
    return Comparison(
        homes=homes,
        days=days,
        first_utc=iso(int(population.slots[0, 0])),
        types=[
            HouseholdType(
                len(g.homes), g.battery is not None, float(net_kw[:, :, g.homes].clip(0).mean()) * 24, s
            )
            for g, s in zip(groups, subscriptions, strict=True)
        ],
        menus=menus,
        delivered=dict(zip(COLORS, served.mean(axis=1).tolist(), strict=True)),
        results=results,
        settings=_settings(menus["multilevel"], signal),
    )
