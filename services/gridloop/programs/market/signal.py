"""The market's signal: the local price, and for each device that bid, run or wait."""

import numpy as np

from gridloop.contracts.arrays import Bools
from gridloop.contracts.market import Awards, LocalPrice
from gridloop.runtime.homes.roster import Roster
from gridloop.signals.feeder import ActiveDecisions, SignalRule, Signals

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


def _homes(roster: Roster) -> Bools | slice:
    enrolled = roster.enrolled("market")
    return slice(None) if enrolled.all() else enrolled


def explain(decisions: ActiveDecisions, roster: Roster, now: int, signals: Signals, row: int) -> str:
    price = decisions.of(LocalPrice)[-1]
    words = f"Power costs {price.price_usd_mwh / 10:,.1f} cents per kWh"
    if price.constrained:
        words += ", because the neighborhood's line is full"
    elif price.export_constrained:
        words += ", because the neighborhood makes more than its line can carry away"
    sentences = [f"{words}."]
    if price.guarded:
        sentences.append("Devices are starting in turn, so that they make no new peak.")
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


def _shortfall_kwh(decisions: ActiveDecisions, device: str, home_id: str) -> float:
    for awards in decisions.of(Awards):
        if awards.device == device and awards.shortfall_kwh is not None and home_id in awards.home_ids:
            return float(awards.shortfall_kwh[awards.home_ids.index(home_id)])
    return 0.0


RULE = SignalRule(apply, explain, decided_in_interval=True)
