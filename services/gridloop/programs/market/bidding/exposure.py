"""How much of the local price a household really faces, and so what a kWh that it wants is worth bidding."""

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.programs.market.bidding.outlook import Outlook
from gridloop.programs.market.control_group import with_credit
from gridloop.runtime.homes.roster import Roster


class Exposure:
    """At local prices, a household pays the price, the seller's adder and delivery.

    With a credit it pays its flat rate and delivery, at which its setpoints are what it wants. The credit is
    its share of what it moves away from prices above the usual, or into those below.
    """

    def __init__(self, roster: Roster) -> None:
        tariff = roster.feeder.tariff
        self._on_top_usd_mwh = tariff.delivery_usd_mwh + tariff.retail_adder_usd_mwh
        self._at_setpoint_usd_mwh = tariff.comfort_worth_usd_mwh
        self._credit_share = roster.feeder.market.credit_share
        self._credited = roster.derived(with_credit)
        self.faced_share: Floats = np.where(self._credited, self._credit_share, 1.0)
        """Of a change in the local price, the part that reaches each household."""
        self.needs_outlook = bool(self._credited.any())

    def bid_usd_mwh(self, worth_usd_mwh: Floats, outlook: Outlook | None) -> Floats:
        """The local price at which each household would just pay what running is worth to it."""
        at_local_prices = worth_usd_mwh - self._on_top_usd_mwh if self._on_top_usd_mwh else worth_usd_mwh
        if outlook is None or not self.needs_outlook:
            return at_local_prices
        above_usual_usd_mwh = (worth_usd_mwh - self._at_setpoint_usd_mwh) / self._credit_share
        return np.where(self._credited, outlook.usual_usd_mwh + above_usual_usd_mwh, at_local_prices)
