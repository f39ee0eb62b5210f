"""Each day some of the homes with a credit run on their own thermostats, so that the rest can be measured.

The draw follows from the homes and the date alone, so every service knows it without a message.
"""

from datetime import date

import numpy as np

from gridloop.contracts.arrays import Bools
from gridloop.contracts.timegrid import day_bounds, local_date
from gridloop.runtime.homes.roster import Roster
from gridloop.settlement.control_group import FEWEST_CONTROLS, control_count, draw_controls

FEWEST_HOMES = 2 * FEWEST_CONTROLS
TOO_FEW_HOMES = (
    f"with under {FEWEST_HOMES} homes on flat_with_credit, a feeder cannot be measured and pays no credit"
)


def with_credit(roster: Roster) -> Bools:
    """The market's homes that pay the flat rate, less a credit."""
    billings = np.array([home.billing for home in roster.homes], dtype=str)
    return np.asarray(roster.enrolled("market") & (billings == "flat_with_credit"))


def measured_homes(roster: Roster) -> Bools:
    """Those from which the control group is drawn. A household cannot leave them by opting out."""
    return roster.derived(with_credit) & ~roster.protected


def control_group(roster: Roster, day: date) -> Bools:
    homes = roster.derived(measured_homes)
    if homes.sum() < FEWEST_HOMES:
        return np.zeros(roster.size, dtype=bool)
    share = roster.feeder.market.control_share
    return draw_controls(homes, roster.hashes, day.toordinal(), control_count(int(homes.sum()), share, share))


class MarketDay:
    """Who takes part in the market on one local day."""

    def __init__(self, roster: Roster, moment: int) -> None:
        day = local_date(moment, roster.feeder.timezone)
        self.start, self.end = day_bounds(day, roster.feeder.timezone)
        self.held_back = control_group(roster, day)
        self.any_held_back = bool(self.held_back.any())
        self.bidders = roster.responsive("market") & ~self.held_back
        self.all_bid = bool(self.bidders.all())


def market_day(roster: Roster, moment: int) -> MarketDay:
    """The same object for as long as nobody joins or leaves, so that callers can cache by it."""
    recent = roster.derived(_recent_days)
    for day in recent:
        if day.start <= moment < day.end:
            return day
    recent[:] = [MarketDay(roster, moment), *recent[:1]]
    return recent[0]


def held_back(roster: Roster, moment: int) -> Bools:
    return market_day(roster, moment).held_back


def _recent_days(roster: Roster) -> list[MarketDay]:
    return []
