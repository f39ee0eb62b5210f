"""Priority service and multilevel demand subscription."""

import math
from typing import Any

import numpy as np
import polars as pl
from msgspec.structs import replace

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.chance import hash_names, uniform
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.ledger import Postings
from gridloop.contracts.priority import COLORS, Color, PrioritySettings, ServiceLevels, Strip, Subscription
from gridloop.contracts.timegrid import DAY_S, HOUR_S, INTERVAL_S, local_date
from gridloop.feeds.tables.export import utc_column
from gridloop.programs.priority.menu import (
    Option,
    check_reliabilities,
    expected_prices,
    make_menu,
    priced,
    settings_of,
    threshold_usd_mwh,
    with_offers,
)
from gridloop.replay.inputs import Inputs
from gridloop.replay.program import ReplayProgram
from gridloop.replay.runs import Run, Runs
from gridloop.simulator.household import Households

OFFERED_HOURS = (4, 8, 12, 16)
_BASE_PEAK = 4.5
"""Nearly all peaks of a simulated home's other load are below this many times its mean."""
_HEATING_BELOW_C = 16.0
_COLOR_SALT = 5713


class PriorityReplay(ReplayProgram):
    follows_limit = True
    keeps = (ServiceLevels,)

    def enrol(self, inputs: Inputs, run: str, feeder: Feeder, homes: list[Home]) -> tuple[Feeder, list[Home]]:
        menu = _menu(inputs, feeder.priority)
        return replace(feeder, priority=menu), _subscribed(inputs, feeder, menu, homes)

    def figures(self, result: Runs) -> dict[str, Any]:
        run = result.runs["priority"]
        levels, menu = run.kept(ServiceLevels), run.feeders[0].feeder.priority
        delivered = np.mean([each.served for each in levels], axis=0).tolist()
        return {
            "colors": {
                color: {
                    "promised": terms.reliability,
                    "delivered": share,
                    "priority_charge_usd_mwh": terms.priority_charge_usd_mwh,
                    "service_charge_usd_mwh": terms.service_charge_usd_mwh,
                    "credits_used_kwh": _kwh(run, f"{color}_strips"),
                }
                for color, terms, share in zip(COLORS, menu.terms, delivered, strict=True)
            },
            "contracts": {
                name: _against_flat(result, homes) for name, homes in _contracts(run) if homes.any()
            },
            "subscriptions_usd": 0.0 - run.account_usd("subscription_revenue"),
            "refunds_usd": run.account_usd("priority_refunds"),
            "excess_kwh": _kwh(run, "excess"),
            "excess_usd": 0.0 - run.account_usd("excess_revenue"),
            "limited_intervals": sum(each.limited for each in levels),
            "degraded_intervals": sum(bool(each.missing) for each in levels),
        }

    def tables(self, result: Runs) -> dict[str, pl.DataFrame]:
        run = result.runs["priority"]
        levels = run.kept(ServiceLevels)
        columns: dict[str, Any] = {"feeder_id": [each.feeder_id for each in levels]}
        columns["interval_start_utc"] = utc_column("", np.array([each.interval_start for each in levels]))
        for name in ("price_usd_mwh", "limit_kw"):
            columns[name] = pl.Series([getattr(each, name) for each in levels], dtype=pl.Float64)
        for color in COLORS:
            for name in ("served", "delivered", "threshold_usd_mwh"):
                values = [getattr(getattr(each, color), name) for each in levels]
                columns[f"{color}_{name}"] = pl.Series(values, dtype=pl.Float64)
        columns["limited"] = [each.limited for each in levels]
        strips = [
            (home.feeder_id, home.home_id, strip.color, strip.power_kw, strip.hours)
            for home in run.homes
            for strip in (home.subscription.strips if home.subscription else ())
        ]
        names = {"feeder_id": str, "home_id": str, "color": str, "power_kw": float, "hours": float}
        return {"priority": pl.DataFrame(columns), "subscriptions": pl.DataFrame(strips, names, orient="row")}


def _kwh(run: Run, kind: str) -> float:
    return sum((float(each.energy_kwh.sum()) for each in run.kept(Postings) if each.kind == kind), 0.0)


def _contracts(run: Run) -> list[tuple[str, Bools]]:
    hours = np.array(
        [min(s.hours for s in h.subscription.strips) if h.subscription else 0 for h in run.homes]
    )
    return [("priority", hours == 24), ("multilevel", (hours > 0) & (hours < 24))]


def _against_flat(result: Runs, homes: Bools) -> dict[str, float]:
    run, flat = result.runs["priority"], result.runs["flat"]
    return {
        "homes": int(homes.sum()),
        "mean_bill_usd": float(run.bill_usd[homes].mean()),
        "mean_flat_bill_usd": float(flat.bill_usd[homes].mean()),
        "mean_comfort_gain_usd": float((flat.discomfort_usd - run.discomfort_usd)[homes].mean()),
    }


def _options(prices: Floats, given: PrioritySettings) -> tuple[Option, ...]:
    reliabilities, charge = (
        check_reliabilities(given.replay.reliabilities),
        given.replay.service_charge_usd_mwh,
    )
    try:
        values = [option.min_value_usd_mwh for option in make_menu(prices, reliabilities).options]
    except InputError:
        warn(
            "the replay's prices admit no priority menu, so each color starts at the price that interrupts it"
        )
        values = [max(threshold_usd_mwh(prices, reliability), 0.0) for reliability in reliabilities]
    if charge is not None and charge > values[0]:
        cause = f"priority.replay.service_charge_usd_mwh of {charge:g} makes a priority charge negative"
        raise InputError(f"{cause}; from 0 to {math.floor(values[0] * 100) / 100:.2f} would work")
    return priced(prices, reliabilities, values, round(0.9 * values[0], 2) if charge is None else charge)


def _menu(inputs: Inputs, given: PrioritySettings) -> PrioritySettings:
    """What the scenario leaves at its default follows from the run: the menu, its history and its period."""
    prices, usual, menu = inputs.wholesale_usd_mwh, PrioritySettings(), given
    if given.terms == usual.terms:
        made = settings_of(_options(prices, given), prices)
        menu = replace(menu, green=made.green, yellow=made.yellow, red=made.red)
    if not any(terms.offers for terms in menu.terms):
        menu = with_offers(menu, prices, inputs.interval_start // HOUR_S % 24, OFFERED_HOURS)
    if not given.expected_prices_usd_mwh:
        menu = replace(menu, expected_prices_usd_mwh=expected_prices(prices))
    first, last = (local_date(int(at), inputs.timezone) for at in inputs.interval_start[[0, -1]])
    if given.period_start == usual.period_start:
        days = given.period_days if given.period_days != usual.period_days else (last - first).days + 1
        menu = replace(menu, period_start=first, period_days=min(days, 366))
    return menu


def _subscribed(inputs: Inputs, feeder: Feeder, menu: PrioritySettings, homes: list[Home]) -> list[Home]:
    """Red for the other load. For heating and cooling, green or yellow by its comfort setting.

    A multilevel home takes the shortest offer that would cover nine days in ten.
    """
    hashes, area_m2 = hash_names(home.home_id for home in homes), np.array([h.floor_area_m2 for h in homes])
    base_kw = Households(hashes, feeder.simulation.seed, area_m2, feeder.timezone).mean_kw
    heats = inputs.outdoor_c.min() < _HEATING_BELOW_C
    rated_kw = [
        max(h.hvac.cooling_kw, h.hvac.heating_kw * (heats and h.hvac.heating != "gas")) if h.hvac else 0.0
        for h in homes
    ]
    rated_kw = [
        max(kw, h.water_heater.power_kw if h.water_heater else 0.0)
        for kw, h in zip(rated_kw, homes, strict=True)
    ]
    contract, needed_h = menu.replay.contract, 24.0
    if contract != "priority":
        load_kw = inputs.calibration.load_kw[inputs.feeder_number(feeder)] - base_kw.sum()
        day = (inputs.interval_start - inputs.interval_start[0]) // DAY_S
        daily_kwh = np.bincount(day, load_kw)[np.unique(day)] * INTERVAL_S / HOUR_S
        cooling_kw = sum(home.hvac.cooling_kw for home in homes if home.hvac)
        running_h = float(np.quantile(daily_kwh, 0.9)) / max(cooling_kw, 1e-9)
        # What the other load leaves of the red strip carries a part of the running, without credits.
        needed_h = running_h * (1 - (_BASE_PEAK - 1) * float(base_kw.sum()) / max(cooling_kw, 1e-9))
    subscribed = []
    for number, (home, draw) in enumerate(zip(homes, uniform(hashes, _COLOR_SALT).tolist(), strict=True)):
        strips = [Strip(color="red", power_kw=round(_BASE_PEAK * float(base_kw[number]), 2))]
        if rated_kw[number]:
            color: Color = "green" if draw < (1 - home.comfort) ** 2 else "yellow"
            terms, hours = menu.terms[COLORS.index(color)], 24.0
            if terms.offers and (contract == "multilevel" or (contract == "mixed" and number % 2)):
                hours = terms.charged(min(needed_h, max(offer.hours for offer in terms.offers))).hours
            strips.append(Strip(color=color, power_kw=float(rated_kw[number]), hours=float(hours)))
        bought = None if home.protected else Subscription(strips=tuple(strips))
        subscribed.append(replace(home, subscription=bought))
    return subscribed
