"""What the live service knows, in the form that the policies take."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.hedge import RetailerSettings
from gridloop.contracts.hedge_messages import EmergencyOrder, PriceOutlook, StrikeOrder
from gridloop.contracts.timegrid import HOUR_S, QUARTER_S
from gridloop.programs.hedge.policy import Conditions
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.processor import Step

_STALE_WEATHER_S = 4 * HOUR_S


def conditions(step: Step, outlook: PriceOutlook | None) -> Conditions:
    """Age is judged by the clock, so a service that is catching up starts no event in the past."""
    now, price, weather = step.interval_start, step.price, step.weather
    temperature_c = weather.temperature_c if weather and now - weather.time < _STALE_WEATHER_S else None
    stale_s = step.feeder.hedge.stale_minutes * 60
    if price is None or step.now - price.end > stale_s + max(price.step_s - QUARTER_S, 0):
        return Conditions(now, None, temperature_c)
    current = outlook is not None and outlook.start >= price.end - max(price.step_s, QUARTER_S) - stale_s
    expected = from_now(outlook.start, outlook.expected_usd_mwh, now) if outlook and current else None
    return Conditions(now, price.price_usd_mwh[-1], temperature_c, expected)


def from_now(start: int, expected_usd_mwh: Sequence[float] | Floats, now: int) -> Floats:
    """Between the quarter-hours, each 15 minutes from now lies partly in one and partly in the next."""
    quarters = np.arange(len(expected_usd_mwh))
    expected: Floats = np.interp(quarters + (now - start) / QUARTER_S, quarters, expected_usd_mwh)
    return expected


def retailers(roster: Roster) -> dict[str, tuple[RetailerSettings, Bools]]:
    """Each retailer's settings as its orders leave them, and its homes on the hedge."""
    enrolled = roster.enrolled("hedge")
    names = [home.retailer for home in roster.homes]
    orders = {order.retailer: order for order in roster.controls(StrikeOrder)}
    found = {}
    for name in sorted({name for name, on in zip(names, enrolled.tolist(), strict=True) if on}):
        settings = roster.feeder.hedge.of(name)
        if order := orders.get(name):
            changes = {key: getattr(order, key) for key in ("strike_usd_mwh", "policy", "limits")}
            settings = replace(settings, **{key: new for key, new in changes.items() if new is not None})
        found[name] = (settings, enrolled & np.array([each == name for each in names]))
    return found


def settings_of(step: Step, retailer: str) -> RetailerSettings:
    settings, _ = step.roster.derived(retailers)[retailer]
    return settings


def emergency(roster: Roster, retailer: str, now: int) -> EmergencyOrder | None:
    orders = (o for o in roster.controls(EmergencyOrder) if o.retailer in (None, retailer) and o.until > now)
    return max(orders, key=lambda order: order.until, default=None)


def can_respond(roster: Roster, cold: bool) -> Bools:
    """The homes in which a setback can save power in this weather."""
    thermostat = roster.hvac.present & ~(roster.hvac.gas & cold)
    able: Bools = thermostat | np.array([bool(h.battery or h.car or h.water_heater) for h in roster.homes])
    return able
