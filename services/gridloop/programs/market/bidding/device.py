"""What a kind of device gives the bidding service. ``devices.RULES`` lists the kinds."""

from typing import ClassVar

import numpy as np
from msgspec import Struct

from gridloop.contracts.arrays import Bools, Floats
from gridloop.programs.market.bidding.outlook import Outlook
from gridloop.runtime.homes.fleet import Columns, Fleet


class Wishes(Struct):
    """A value for each device of a fleet. The names are those of ``Bids``."""

    price_usd_mwh: Floats
    power_kw: Floats
    firm: Bools | None = None
    """Those that must run at any price."""
    offer_usd_mwh: Floats | None = None
    offer_kw: Floats | None = None
    shortfall_kwh: Floats | None = None


class DeviceRule:
    """A cache that follows from the fleet. All that must survive a restart is in ``memory``."""

    divisible: ClassVar[bool] = False
    intermittent: ClassVar[bool] = False

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.zeros = np.zeros(fleet.size)

    def start(self) -> Columns:
        """The memory of new devices. A column that is named as one in the readings holds their latest."""
        return {"level": self.zeros}

    def bid(self, memory: Columns, outlook: Outlook) -> Wishes | None:
        """None leaves all of them to their own control. No array may be one of the memory's."""
        raise NotImplementedError

    def usual_kw(self, memory: Columns, wishes: Wishes, outlook: Outlook) -> Floats:
        """What each would draw with no market. Asked for in every interval while the rebound guard is on."""
        return self.zeros
