"""Priority service and multilevel demand subscription."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from msgspec.structs import replace

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.ledger import Postings
from gridloop.contracts.priority import COLORS, ColorTerms, PrioritySettings, ServiceLevels
from gridloop.contracts.timegrid import HOUR_S, local_date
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
from gridloop.programs.priority.rates import Level, recovering, trial_levels
from gridloop.programs.priority.subscribing.choice import choose
from gridloop.programs.priority.subscribing.outlook import Outlook
from gridloop.programs.priority.tariff import charges, excess_rate_usd_mwh, export_rate_usd_mwh
from gridloop.replay.inputs import Inputs
from gridloop.replay.plan import Plan
from gridloop.replay.program import ReplayProgram
from gridloop.replay.runs import Run, Runs
from gridloop.replay.trial import Rates, try_rates

OFFERED_HOURS = (4, 8, 12, 16)


class PriorityReplay(ReplayProgram):
    follows_limit = True
    keeps = (ServiceLevels,)

    _offered: tuple[PrioritySettings, Outlook] | None = None
    """Worked out once, for all feeders."""

    def enrol(self, inputs: Inputs, run: str, feeder: Feeder, homes: list[Home]) -> tuple[Feeder, list[Home]]:
        self._offered = self._offered or _menu_and_outlook(inputs)
        menu, outlook = self._offered
        contract = menu.replay.contract
        every_second = np.arange(len(homes)) % 2 == 1
        multilevel = every_second if contract == "mixed" else np.full(len(homes), contract == "multilevel")
        chosen = choose(outlook, inputs.feeder_number(feeder), menu, multilevel)
        subscribed = [
            replace(home, subscription=None if home.protected else subscription)
            for home, subscription in zip(homes, chosen, strict=True)
        ]
        return replace(feeder, priority=menu), subscribed

    def rates(self, inputs: Inputs, own_run: Callable[[], Plan]) -> Rates | None:
        if not _leaves_rates(inputs.scenario.priority):
            return None
        flat_usd_mwh = inputs.flat_rate_usd_mwh
        tried = [partial(_at_level, level) for level in trial_levels(flat_usd_mwh)]
        trial = try_rates(own_run(), charges, tried)
        level = recovering(trial.due_usd, trial.bills_usd, flat_usd_mwh)
        if level is None:
            warn("no service charge would earn the flat rate's margin, so it equals the flat rate")
            return None
        return partial(_at_level, level)

    def figures(self, result: Runs) -> dict[str, Any]:
        run = result.runs["priority"]
        levels, menu = run.kept(ServiceLevels), run.feeders[0].feeder.priority
        flat_usd_mwh = result.inputs.flat_rate_usd_mwh
        delivered = np.mean([each.served for each in levels], axis=0).tolist()
        return {
            "colors": {
                color: {
                    "promised": terms.reliability,
                    "delivered": share,
                    "priority_charge_usd_mwh": terms.priority_charge_usd_mwh,
                    "service_charge_usd_mwh": terms.service_charge_usd_mwh,
                    "subscribed_kw": _subscribed_kw(run, color),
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
            "excess_rate_usd_mwh": excess_rate_usd_mwh(menu, flat_usd_mwh),
            "exported_kwh": 0.0 - _kwh(run, "export"),
            "export_rate_usd_mwh": export_rate_usd_mwh(menu),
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


def _subscribed_kw(run: Run, color: str) -> float:
    strips = (strip for home in run.homes if home.subscription for strip in home.subscription.strips)
    return round(sum((strip.power_kw for strip in strips if strip.color == color), 0.0), 6)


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


def _leaves_rates(given: PrioritySettings) -> bool:
    return given.terms == PrioritySettings().terms and given.replay.service_charge_usd_mwh is None


def _at_level(level: Level, feeder: Feeder) -> Feeder:
    return replace(feeder, priority=level.of(feeder.priority, feeder.tariff.flat_rate_usd_mwh))


def _menu_and_outlook(inputs: Inputs) -> tuple[PrioritySettings, Outlook]:
    """What the scenario leaves at its default follows from the run: the menu, its history and its period."""
    prices, given = inputs.wholesale_usd_mwh, inputs.scenario.priority
    menu = _in_period(inputs, given)
    if not given.expected_prices_usd_mwh:
        menu = replace(menu, expected_prices_usd_mwh=expected_prices(prices))
    if given.terms == PrioritySettings().terms:
        reliabilities = check_reliabilities(given.replay.reliabilities)
        if (charge := given.replay.service_charge_usd_mwh) is None:
            green, yellow, red = (
                ColorTerms(reliability=r, priority_charge_usd_mwh=0.0) for r in reliabilities
            )
        else:
            green, yellow, red = settings_of(_options(prices, reliabilities, charge), prices).terms
        menu = replace(menu, green=green, yellow=yellow, red=red)
    outlook = Outlook(inputs, menu)
    if _leaves_rates(given):
        menu = outlook.priced_at_cost(menu)
    if not any(terms.offers for terms in menu.terms):
        menu = with_offers(menu, prices, inputs.interval_start // HOUR_S % 24, OFFERED_HOURS)
    return menu, outlook


def _options(prices: Floats, reliabilities: tuple[float, ...], charge: float) -> tuple[Option, ...]:
    """The thesis's menu, with a service charge that was given."""
    try:
        values = [option.min_value_usd_mwh for option in make_menu(prices, reliabilities).options]
    except InputError:
        warn(
            "the replay's prices admit no priority menu, so each color starts at the price that interrupts it"
        )
        values = [max(threshold_usd_mwh(prices, reliability), 0.0) for reliability in reliabilities]
    if charge > values[0]:
        cause = f"priority.replay.service_charge_usd_mwh of {charge:g} makes a priority charge negative"
        raise InputError(f"{cause}; from 0 to {math.floor(values[0] * 100) / 100:.2f} would work")
    return priced(prices, reliabilities, values, charge)


def _in_period(inputs: Inputs, given: PrioritySettings) -> PrioritySettings:
    usual = PrioritySettings()
    if given.period_start != usual.period_start:
        return given
    first, last = (local_date(int(at), inputs.timezone) for at in inputs.interval_start[[0, -1]])
    days = given.period_days if given.period_days != usual.period_days else (last - first).days + 1
    return replace(given, period_start=first, period_days=min(days, 366))
