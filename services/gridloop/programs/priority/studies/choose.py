"""A household's best subscription, and its yearly cost beside a flat rate and real-time prices."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import numpy as np

from gridloop.contracts.arrays import Floats, Ints
from gridloop.contracts.devices import Battery
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.priority import SHORTAGE_USD_MWH
from gridloop.contracts.series import MeterSeries, PriceSeries
from gridloop.contracts.timegrid import DAY_S, DEFAULT_TIMEZONE, day_bounds, local_date
from gridloop.feeds.tables.table import listing
from gridloop.programs.priority.household import Household, Plan, Prices, Service, Store
from gridloop.programs.priority.menu import Menu, option_names
from gridloop.programs.priority.scheduling import schedule
from gridloop.programs.priority.search import Weeks, best_strips
from gridloop.programs.priority.studies import series
from gridloop.programs.priority.studies.appliances import Appliance, Car
from gridloop.solver.highs import Limits

Progress = Callable[[str, float], None]


@dataclass(frozen=True)
class Equipment:
    """Appliances, the car and solar power come on top of what the meter shows."""

    appliances: tuple[Appliance, ...] = ()
    battery: Battery | None = None
    car: Car | None = None
    solar: MeterSeries | None = None


@dataclass(frozen=True)
class Assumptions:
    timezone: str = DEFAULT_TIMEZONE
    flat_rate_usd_mwh: float | None = None
    """None is the rate at which a retailer breaks even on this home's meter."""
    shortage_usd_mwh: float = SHORTAGE_USD_MWH
    limits: Limits = field(default_factory=lambda: Limits(seconds=10, gap=0.01))

    def __post_init__(self) -> None:
        series.require("--flat-rate", self.flat_rate_usd_mwh or 0, 0, 1e6)
        series.require("--shortage-cost", self.shortage_usd_mwh, 1, 1e6)


@dataclass(frozen=True)
class Cost:
    """For a year of 365 days. The best schedules may cost up to ``gap_usd`` less."""

    bill_usd: float
    discomfort_usd: float
    total_usd: float
    energy_kwh: float
    unserved_kwh: float
    gap_usd: float = 0.0
    stopped_weeks: int = 0


@dataclass(frozen=True)
class WeeklyContract:
    monday: date
    power_kw: dict[str, float]
    total_usd: float


@dataclass(frozen=True)
class Choice:
    meter_id: str
    days: float
    slot_minutes: int
    flat_rate_usd_mwh: float
    menu: Menu
    subscription_kw: dict[str, float]
    costs: dict[str, Cost]
    weeks: tuple[WeeklyContract, ...]


@dataclass(frozen=True)
class Week:
    monday: date
    home: Household
    prices: Prices
    service: Service


def slot_seconds(meters: MeterSeries, prices: PriceSeries) -> int:
    """The finer of the two files' steps, from 15 minutes to an hour."""
    if meters.step_s > 3600:
        raise InputError("the meter readings are more than an hour apart; strips of power need finer ones")
    step_s = math.gcd(meters.step_s, prices.step_s, 3600)
    return max(step_s, 900) if step_s in (900, 1800, 3600) else 900


def slot_prices(prices: PriceSeries, slot_s: int) -> Floats:
    """The history from which the menu is made: as it is, unless the slots are longer."""
    if slot_s <= prices.step_s:
        return prices.price_usd_mwh
    found = series.prices_onto(prices, series.grid(prices.interval_start, prices.step_s, slot_s), slot_s)
    return found[np.isfinite(found)]


def split_weeks(
    meters: MeterSeries, prices: PriceSeries, menu: Menu, slot_s: int, owns: Equipment, given: Assumptions
) -> list[Week]:
    """Local weeks from Monday, without the slots that lack a reading or a price."""
    if len(meters.meter_ids) > 1:
        names = listing(meters.meter_ids, 5)
        raise InputError(f"there are {len(meters.meter_ids)} meters ({names}); choose one with --meter ID")
    slots = series.grid(meters.interval_start, meters.step_s, slot_s)
    net_kw, price = series.power_kw(meters, slots, slot_s)[:, 0], series.prices_onto(prices, slots, slot_s)
    solar_kw = (-net_kw).clip(0)
    if owns.solar:
        solar_kw += np.abs(series.total_onto("the solar readings", owns.solar, slots, slot_s))
    known = np.isfinite(solar_kw + price)
    if not known.any():
        raise InputError("no slot has both a meter reading and a price")
    if not known.all():
        warn(f"{(~known).sum():,} of {len(known):,} slots lack a reading or a price, and are left out")
    slots, load_kw, solar_kw, price = slots[known], net_kw[known].clip(0), solar_kw[known], price[known]
    served = np.array([price <= option.threshold_usd_mwh for option in menu.options])
    charges = np.array([option.priority_charge_usd_mwh for option in menu.options])
    weeks, at = [], 0
    while at < len(slots):
        today = local_date(int(slots[at]), given.timezone)
        days = [today + timedelta(days=day - today.weekday()) for day in range(7)]
        week = slice(at, int(np.searchsorted(slots, day_bounds(days[-1], given.timezone)[1])))
        home = Household(
            load_kw=load_kw[week],
            solar_kw=solar_kw[week],
            slot_h=slot_s / 3600,
            jobs=(),
            stores=(),
            shortage_usd_mwh=given.shortage_usd_mwh,
        )
        service = Service(served[:, week], charges, menu.options[0].service_charge_usd_mwh)
        home = _equipped(home, owns, slots[week], days, given.timezone)
        weeks.append(Week(days[0], home, Prices(price[week]), service))
        at = week.stop
    return weeks


def _equipped(home: Household, owns: Equipment, slots: Ints, days: list[date], timezone: str) -> Household:
    slot_s = round(home.slot_h * 3600)
    jobs = tuple(job for each in owns.appliances for job in each.jobs(slots, slot_s, days, timezone))
    stores = list(owns.car.stays(slots, days, timezone)) if owns.car else []
    if battery := owns.battery:
        sizes = battery.capacity_kwh, battery.power_kw, battery.power_kw, battery.round_trip_efficiency
        stores.insert(0, Store(0, len(slots), *sizes))
    return replace(home, jobs=jobs, stores=tuple(stores))


def _cost(weeks: Sequence[Week], plans: Sequence[Plan], per_year: float) -> Cost:
    slot_h = weeks[0].home.slot_h
    bill, discomfort = sum(p.bill_usd for p in plans), sum(p.discomfort_usd for p in plans)
    return Cost(
        bill_usd=bill * per_year,
        discomfort_usd=discomfort * per_year,
        total_usd=(bill + discomfort) * per_year,
        energy_kwh=sum(float(plan.grid_kw.sum()) for plan in plans) * slot_h * per_year,
        unserved_kwh=sum(plan.unserved_kwh for plan in plans) * per_year,
        gap_usd=round(sum(plan.gap_usd for plan in plans) * per_year, 6),
        stopped_weeks=sum(plan.stopped for plan in plans),
    )


def _stacked(weeks: Sequence[Week], plans: Sequence[Plan], owns: Equipment) -> Weeks:
    """The weeks side by side, with appliances and the car held to their plans."""
    shape = max(len(week.home.load_kw) for week in weeks), len(weeks)
    net_kw, interrupted = np.zeros(shape), np.full(shape, len(weeks[0].service.served))
    for column, (week, plan) in enumerate(zip(weeks, plans, strict=True)):
        planned_kw = plan.jobs_kw + plan.stores_kw[1 if owns.battery else 0 :].sum(axis=0)
        net_kw[: len(planned_kw), column] = week.home.load_kw - week.home.solar_kw + planned_kw
        interrupted[: len(planned_kw), column] = (~week.service.served).sum(axis=0)
    home, service = weeks[0].home, weeks[0].service
    return Weeks(
        net_kw=net_kw,
        interrupted=interrupted,
        slots=sum(len(week.home.load_kw) for week in weeks),
        slot_h=home.slot_h,
        battery=home.stores[0] if owns.battery else None,
        shortage_usd_mwh=home.shortage_usd_mwh,
        service_charge_usd_mwh=service.service_charge_usd_mwh,
        priority_charge_usd_mwh=service.priority_charge_usd_mwh,
    )


def _quick_cost(stacked: Weeks, power_kw: Floats, per_year: float) -> Cost:
    drawn_kwh, lacking_kwh = (float(energy[0]) * per_year for energy in stacked.energies_kwh(power_kw[None]))
    total = float(stacked.cost_usd(power_kw[None])[0]) * per_year
    discomfort = lacking_kwh * stacked.shortage_usd_mwh / 1000
    return Cost(total - discomfort, discomfort, total, drawn_kwh, lacking_kwh)


@dataclass(frozen=True)
class _Planner:
    weeks: Sequence[Week]
    limits: Limits
    progress: Progress

    def plans(self, task: str, terms: Callable[[Week], Prices | Service]) -> list[Plan]:
        plans = []
        for week in self.weeks:
            plans.append(schedule(week.home, terms(week), self.limits))
            self.progress(task, len(plans) / len(self.weeks))
        return plans

    def yearly(self, weekly: Sequence[Plan], owns: Equipment) -> list[Plan]:
        """Take turns: the best strips for the schedules, then the best schedules for the strips."""
        stages_kw = [max(job.stages_kw) for week in self.weeks for job in week.home.jobs]
        best: list[Plan] = []
        for turn in (1, 2):
            stacked = _stacked(self.weeks, best or weekly, owns)
            start_kw = best[0].power_kw if best else np.median([plan.power_kw for plan in weekly], axis=0)
            # The search may shed any part of a stage, which a schedule may not.
            least_kw = min(max(stages_kw, default=0.0), float(np.median([p.power_kw.sum() for p in weekly])))
            power_kw = best_strips(stacked, start_kw, least_kw)
            before, after = stacked.cost_usd(np.array([start_kw, power_kw]))
            if best and after > before * (1 - 2 * self.limits.gap):
                break
            plans = self._at(f"yearly contract, try {turn}", power_kw)
            best = min(best or plans, plans, key=lambda plans: sum(plan.cost_usd for plan in plans))
        return best

    def _at(self, task: str, power_kw: Floats) -> list[Plan]:
        return self.plans(task, lambda week: replace(week.service, power_kw=power_kw))


def _warn_of_unmet_needs(weeks: Sequence[Week], per_year: float) -> None:
    """What no contract can mend, and so counts alike in every cost."""
    slot_h, short_kwh = weeks[0].home.slot_h, 0.0
    for store in (store for week in weeks for store in week.home.stores):
        most_kwh = store.charge_kw * store.efficiency * (store.end - store.first) * slot_h
        short_kwh += max(store.wanted_kwh - store.start_kwh - most_kwh, 0.0)
    if short_kwh > 0:
        warn(
            f"the car cannot be filled before it leaves, even at the full --car-kw: it lacks "
            f"{short_kwh * per_year:,.0f} kWh a year, which count as unserved"
        )
    if unfit := sum(not job.slots(0) for week in weeks for job in week.home.jobs):
        warn(f"{unfit:,} runs of appliances take longer than the time that they have, and are left undone")


def choose(
    meters: MeterSeries,
    prices: PriceSeries,
    menu: Menu,
    slot_s: int,
    owns: Equipment,
    given: Assumptions,
    progress: Progress = lambda task, done: None,
) -> Choice:
    weeks = split_weeks(meters, prices, menu, slot_s, owns, given)
    price = np.concatenate([week.prices.price_usd_mwh for week in weeks])
    drawn_kw = np.concatenate([(week.home.load_kw - week.home.solar_kw).clip(0) for week in weeks])
    days = len(price) * slot_s / DAY_S
    per_year = 365 / days
    if days < 300:
        warn(f"only {days:.3g} days are scaled to a year, so other seasons may need another subscription")
    _warn_of_unmet_needs(weeks, per_year)
    rate = given.flat_rate_usd_mwh
    if rate is None:
        rate = max(float(np.average(price, weights=drawn_kw if drawn_kw.any() else None)), 0.0)
    planner = _Planner(weeks, given.limits, progress)
    real_time = planner.plans("real-time prices", lambda week: week.prices)
    weekly = planner.plans("weekly contracts", lambda week: week.service)
    if owns.appliances or owns.car:
        flat_plans = planner.plans("flat rate", lambda week: Prices(np.full(len(week.home.load_kw), rate)))
        plans = planner.yearly(weekly, owns)
        power_kw, flat, yearly = plans[0].power_kw, *(_cost(weeks, p, per_year) for p in (flat_plans, plans))
        weekly = [
            replace(other, gap_usd=max(own.gap_usd - own.cost_usd + other.cost_usd, 0.0), stopped=own.stopped)
            if other.cost_usd < own.cost_usd
            else own
            for own, other in zip(weekly, plans, strict=True)
        ]
    else:
        stacked = _stacked(weeks, weekly, owns)
        power_kw = best_strips(stacked, np.median([plan.power_kw for plan in weekly], axis=0))
        yearly = _quick_cost(stacked, power_kw, per_year)
        # A flat rate is one free strip without end, with the rate as its service charge.
        unlimited = replace(
            stacked,
            interrupted=np.zeros_like(stacked.interrupted),
            service_charge_usd_mwh=rate,
            priority_charge_usd_mwh=np.zeros(1),
        )
        flat = _quick_cost(unlimited, np.array([1e6]), per_year)
    costs = {
        "flat": flat,
        "real_time": _cost(weeks, real_time, per_year),
        "priority_yearly": yearly,
        "priority_weekly": _cost(weeks, weekly, per_year),
    }
    if stopped := sum(cost.stopped_weeks for cost in costs.values()):
        gap = max(cost.gap_usd for cost in costs.values())
        warn(
            f"the solver ran out of time on {stopped} schedules; its best plans are used, and may cost up "
            f"to {gap:,.2f} USD a year too much. Raise --time-limit to close the gap"
        )
    names = option_names(len(menu.options))

    def named(strips_kw: Floats) -> dict[str, float]:
        return dict(zip(names, np.abs(strips_kw.round(3)).tolist(), strict=True))

    contracts = (
        WeeklyContract(w.monday, named(p.power_kw), p.cost_usd) for w, p in zip(weeks, weekly, strict=True)
    )
    return Choice(
        meter_id=meters.meter_ids[0],
        days=days,
        slot_minutes=slot_s // 60,
        flat_rate_usd_mwh=rate,
        menu=menu,
        subscription_kw=named(power_kw),
        costs=costs,
        weeks=tuple(contracts),
    )
