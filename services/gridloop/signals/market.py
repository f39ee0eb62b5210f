"""The market's signal: the local price, and for each device that bid, run or wait."""

import numpy as np

from gridloop.contracts.market import Awards, LocalPrice
from gridloop.runtime.roster import Roster
from gridloop.signals.board import Board, Signals


def apply(board: Board, roster: Roster, now: int, signals: Signals) -> None:
    for price in board.of(LocalPrice):
        homes = roster.enrolled("market")
        signals.price_usd_mwh[homes] = price.price_usd_mwh
        signals.expires_at[homes] = price.expires_at
    for awards in board.of(Awards):
        commands, rows = signals.commands(awards.device), roster.rows(awards.home_ids)
        commands.power_kw[rows] = awards.power_kw
        if awards.mode is not None:
            commands.mode[rows] = awards.mode


def explain(board: Board, roster: Roster, now: int, signals: Signals, row: int) -> str:
    price = board.of(LocalPrice)[-1]
    words = f"Power costs {price.price_usd_mwh / 10:,.1f} cents per kWh"
    words += ", because the neighborhood's line is full." if price.constrained else "."
    hvac = signals.devices.get("hvac")
    if hvac is None or np.isnan(hvac.power_kw[row]):
        return words
    if hvac.power_kw[row] > 0:
        return (
            f"{words} At your comfort setting, {'heating' if hvac.mode[row] > 0 else 'cooling'} is worth it."
        )
    return f"{words} At your comfort setting, heating and cooling can wait."
