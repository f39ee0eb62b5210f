"""The market's signal: the local price, and for each device that bid, run or wait."""

import numpy as np

from gridloop.contracts.arrays import Bools
from gridloop.contracts.market import Awards, LocalPrice, SetpointAwards
from gridloop.programs.market.control_group import FEWEST_HOMES, market_day, measured_homes
from gridloop.programs.market.scheduled import MarketInEvents
from gridloop.runtime.homes.roster import Roster
from gridloop.signals.feeder import ActiveDecisions, Rate, SignalRule, Signals, cents, flat_rate

_DEAR_OVER_FLAT = 2.0
_ANY_DEVICE = ("is selling", "is waiting", "is running")
_DOING = {
    "car": ("", "is not charging now", "is charging"),
    "water_heater": ("", "is warm enough to wait", "is heating"),
    "battery": ("is selling", "is holding its charge", "is charging"),
    "solar": (
        "is turned down, for not all of its power can be sold",
        "is turned off, for selling would cost money",
        "",
    ),
}


def apply(decisions: ActiveDecisions, roster: Roster, now: int, signals: Signals) -> None:
    for price in decisions.of(LocalPrice):
        homes = roster.derived(_homes)
        signals.price_usd_mwh[homes] = price.price_usd_mwh
        signals.expires_at[homes] = price.expires_at
    for awards in decisions.of(Awards):
        commands, rows = signals.commands(awards.device), roster.rows(awards.home_ids)
        power_kw = awards.power_kw
        commands.power_kw[rows] = (
            power_kw if awards.in_full is None else np.where(awards.in_full, np.nan, power_kw)
        )
        if awards.mode is not None:
            commands.mode[rows] = awards.mode
    for held in decisions.of(SetpointAwards):
        if signals.setpoints_c is None:
            signals.setpoints_c = np.full((2, roster.size), np.nan)
        pair_c = np.stack([held.heating_setpoint_c, held.cooling_setpoint_c])
        signals.setpoints_c[:, roster.rows(held.home_ids)] = np.where(pair_c == 0, np.nan, pair_c)
    today = market_day(roster, now)
    if today.any_held_back:
        signals.clear(today.held_back)


def _homes(roster: Roster) -> Bools | slice:
    enrolled = roster.enrolled("market")
    return slice(None) if enrolled.all() else enrolled


def explain(decisions: ActiveDecisions, roster: Roster, now: int, signals: Signals, row: int) -> str:
    price = decisions.of(LocalPrice)[-1]
    sentences = []
    if price.constrained:
        sentences.append("The neighborhood's line is full.")
    elif price.export_constrained:
        sentences.append("The neighborhood makes more than its line can carry away.")
    elif price.supply_price_usd_mwh > _DEAR_OVER_FLAT * roster.feeder.tariff.flat_rate_usd_mwh:
        sentences.append("Power is scarce on the grid.")
    if price.guarded:
        sentences.append("Devices are starting in turn, so that they make no new peak.")
    if roster.hvac.takes_setpoints[row]:
        sentences.append(_held_words(signals, row))
    for device, commands in sorted(signals.devices.items(), key=lambda entry: (entry[0] != "hvac", entry[0])):
        if np.isnan(power_kw := float(commands.power_kw[row])):
            continue
        if device == "hvac":
            running = f"{'heating' if commands.mode[row] > 0 else 'cooling'} is worth it"
            sentences.append(
                f"At your comfort setting, {running if power_kw > 0 else 'heating and cooling can wait'}."
            )
        elif short_kwh := _shortfall_kwh(decisions, device, roster.home_ids[row]):
            sentences.append(
                f"Your {device.replace('_', ' ')} cannot be full in time: it is charging as fast as it can, "
                f"and will be {short_kwh:.1f} kWh short."
            )
        else:
            giving, waiting, drawing = _DOING.get(device, _ANY_DEVICE)
            doing = drawing if power_kw > 0 else giving if power_kw < 0 else waiting
            sentences.append(f"Your {device.replace('_', ' ')} {doing}.")
    return " ".join(sentences)


def _held_words(signals: Signals, row: int) -> str:
    pair_c = (np.nan, np.nan) if signals.setpoints_c is None else signals.setpoints_c[:, row]
    held = [
        f"{verb} to {setpoint_c * 1.8 + 32:.0f} °F"
        for verb, setpoint_c in zip(("heat", "cool"), pair_c, strict=True)
        if not np.isnan(setpoint_c)
    ]
    if not held:
        return "Your thermostat is at your own setpoints."
    return f"For now, your thermostat is set to {' and '.join(held)}."


def rate(decisions: ActiveDecisions, roster: Roster, now: int, signals: Signals, row: int) -> Rate | None:
    """An opt-out ends control, and not the price. A protected home, or an idle feeder's, pays flat."""
    if roster.protected[row] or roster.mode != "active":
        return None
    if roster.homes[row].billing == "flat_with_credit":
        return _with_credit(roster, now, row)
    for price in decisions.of(LocalPrice)[-1:]:
        if price.decided_at - price.interval_start <= roster.feeder.act_within_s:
            return _at_local_price(price, roster)
    return None


def _with_credit(roster: Roster, now: int, row: int) -> Rate:
    flat = flat_rate(roster)
    if roster.opted_out[row]:
        return flat
    if market_day(roster, now).held_back[row]:
        credit = "Today your home is held back, to measure what the others save. It still earns its credit."
    elif roster.derived(_can_be_measured):
        credit = "Shifting your use can earn a credit."
    else:
        credit = "Too few homes here take part for a credit to be measured."
    return Rate(flat.usd_mwh, f"{flat.words} {credit}")


def _can_be_measured(roster: Roster) -> bool:
    return bool(roster.derived(measured_homes).sum() >= FEWEST_HOMES)


def _at_local_price(price: LocalPrice, roster: Roster) -> Rate:
    tariff = roster.feeder.tariff
    ceiling = tariff.congestion_ceiling_usd_mwh
    congestion_usd_mwh = min(max(price.price_usd_mwh - price.supply_price_usd_mwh, -ceiling), ceiling)
    usd_mwh = price.supply_price_usd_mwh + tariff.retail_adder_usd_mwh + congestion_usd_mwh
    other_usd_mwh = tariff.other_load_rate_usd_mwh
    if other_usd_mwh is None:
        other_usd_mwh = tariff.flat_rate_usd_mwh
    words = (
        f"You pay about {cents(usd_mwh)} per kWh for your devices, to be settled at the final wholesale "
        f"price, and {cents(other_usd_mwh)} for other use."
    )
    return Rate(usd_mwh, words, is_estimate=True)


def _shortfall_kwh(decisions: ActiveDecisions, device: str, home_id: str) -> float:
    for awards in decisions.of(Awards):
        if awards.device == device and awards.shortfall_kwh is not None and home_id in awards.home_ids:
            return float(awards.shortfall_kwh[awards.home_ids.index(home_id)])
    return 0.0


RULE = SignalRule(apply, explain, decided_in_interval=True, rate=rate, in_events=MarketInEvents())
