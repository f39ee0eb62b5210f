"""The charges at which a menu earns, from measured homes, what the flat rate does."""

from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.money import KWH_PER_MWH
from gridloop.contracts.priority import COLORS, SHORTAGE_USD_MWH, PrioritySettings
from gridloop.contracts.series import MeterSeries, PriceSeries
from gridloop.contracts.timegrid import HOUR_S
from gridloop.programs.priority.menu import Menu, settings_of
from gridloop.programs.priority.rates import recovering, trial_levels
from gridloop.programs.priority.sizing import kept_kw, strips_kw
from gridloop.programs.priority.studies import series
from gridloop.programs.priority.studies.choose import slot_seconds
from gridloop.programs.priority.tariff import excess_rate_usd_mwh, export_rate_usd_mwh


@dataclass(frozen=True)
class BreakEven:
    """Sums are over the slots that have a reading and a price, if no home changes its use."""

    homes: int
    flat_rate_usd_mwh: float
    cost_usd: float
    flat_bills_usd: float
    menu_bills_usd: float
    """At the menu's own charges."""
    settings: PrioritySettings
    """With the charges at which the bills are the flat rate's."""


@dataclass(frozen=True)
class _Quantities:
    strips_mwh: Floats
    """Of each color, used or not."""
    within_mwh: float
    excess_mwh: float
    exported_mwh: float

    def bills_usd(self, menu: PrioritySettings, flat_rate_usd_mwh: float) -> float:
        """The colors have one service charge."""
        charges = np.array([terms.priority_charge_usd_mwh for terms in menu.terms])
        return (
            float((charges * self.strips_mwh).sum())
            + menu.green.service_charge_usd_mwh * self.within_mwh
            + excess_rate_usd_mwh(menu, flat_rate_usd_mwh) * self.excess_mwh
            - export_rate_usd_mwh(menu) * self.exported_mwh
        )


def break_even(menu: Menu, prices: PriceSeries, meters: MeterSeries, flat_rate: float | None) -> BreakEven:
    """Without a flat rate, the bills come to the wholesale cost."""
    if len(menu.options) != len(COLORS):
        raise InputError(
            f"--meters needs the three reliabilities that a feeder runs, not {len(menu.options)}"
        )
    if flat_rate is not None:
        series.require("--flat-rate", flat_rate, 0.01, 1e6)
    slot_s = slot_seconds(meters, prices)
    load_kw, price_usd_mwh = _in_slots(meters, prices, slot_s)
    mwh_per_kw = slot_s / HOUR_S / KWH_PER_MWH
    total_mwh = np.nansum(load_kw, axis=1) * mwh_per_kw
    cost_usd, energy_mwh = float((total_mwh * price_usd_mwh).sum()), float(total_mwh.sum())
    if energy_mwh <= 0:
        raise InputError("these meters give more energy than they take, so no charges can break even on them")
    if flat_rate is None and cost_usd <= 0:
        raise InputError("these meters' energy costs nothing at these prices; give --flat-rate")
    flat_usd_mwh = flat_rate or cost_usd / energy_mwh
    offered = settings_of(menu.options, prices.price_usd_mwh)
    sold = _quantities(menu, load_kw, price_usd_mwh, mwh_per_kw)
    tried = [level.of(offered, flat_usd_mwh) for level in trial_levels(flat_usd_mwh)]
    bills_usd = [sold.bills_usd(settings, flat_usd_mwh) for settings in tried]
    level = recovering(flat_usd_mwh * energy_mwh, bills_usd, flat_usd_mwh)
    assert level, "Some energy is taken, and the flat rate is above zero."
    return BreakEven(
        homes=load_kw.shape[1],
        flat_rate_usd_mwh=flat_usd_mwh,
        cost_usd=cost_usd,
        flat_bills_usd=flat_usd_mwh * energy_mwh,
        menu_bills_usd=sold.bills_usd(offered, flat_usd_mwh),
        settings=level.of(offered, flat_usd_mwh),
    )


def _in_slots(meters: MeterSeries, prices: PriceSeries, slot_s: int) -> tuple[Floats, Floats]:
    """The power of each meter that has any reading, NaN where it has none, and the price."""
    slots = series.grid(meters.interval_start, meters.step_s, slot_s)
    load_kw, price_usd_mwh = series.power_kw(meters, slots, slot_s), series.prices_onto(prices, slots, slot_s)
    read = np.isfinite(load_kw).any(axis=1)
    known = read & np.isfinite(price_usd_mwh)
    if not known.any():
        raise InputError("no slot has both a meter reading and a price")
    if unpriced := int(read.sum() - known.sum()):
        warn(f"{unpriced:,} of {read.sum():,} slots with readings have no price, and are left out")
    load_kw = load_kw[known]
    return load_kw[:, np.isfinite(load_kw).any(axis=0)], price_usd_mwh[known]


def _quantities(menu: Menu, load_kw: Floats, price_usd_mwh: Floats, mwh_per_kw: float) -> _Quantities:
    """Each home buys the strips that are best for its load, and pays for them while its meter is read."""
    options = menu.options
    charges = np.array([option.priority_charge_usd_mwh for option in options])
    reliabilities = np.array([option.reliability for option in options])
    worth_usd_mwh = SHORTAGE_USD_MWH - options[0].service_charge_usd_mwh
    power_kw = strips_kw(kept_kw(load_kw, charges, reliabilities, worth_usd_mwh))
    served = price_usd_mwh[:, None] <= [option.threshold_usd_mwh for option in options]
    taken_kw = np.nan_to_num(load_kw).clip(min=0)
    within_kw = np.minimum(taken_kw, served @ power_kw)
    return _Quantities(
        strips_mwh=(power_kw * np.isfinite(load_kw).sum(axis=0)).sum(axis=1) * mwh_per_kw,
        within_mwh=float(within_kw.sum()) * mwh_per_kw,
        excess_mwh=float((taken_kw - within_kw).sum()) * mwh_per_kw,
        exported_mwh=float(np.nan_to_num(-load_kw).clip(min=0).sum()) * mwh_per_kw,
    )
