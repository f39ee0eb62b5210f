"""The market, in words for a household."""

from gridloop.contracts.enrolment import Home
from gridloop.gateway.household.offer import Offer

_CONTROL = (
    "Your heating, cooling and other connected devices run less when power is expensive or your "
    "neighborhood's line is full, and more when it is cheap. This can happen on any day, and "
    "in events that your provider calls. When your neighborhood uses the most, they may also run less at "
    "the usual price. Homes go back to normal in turn, which can take hours."
)
_BILLS = {
    "flat_with_credit": "You pay the flat rate. When homes save money together, you get a share as a credit, "
    "which can change until the month is settled. On some days your home is left alone, to measure that.",
    "local_price": "For those devices you pay a price that follows the wholesale market, even while you have "
    "taken back control. It can rise far above the flat rate.",
}


def _heeds_comfort(home: Home) -> bool:
    return home.hvac is not None and not home.hvac.bids_itself


OFFER = Offer(
    title="Smart timing", terms=lambda home: (_CONTROL, _BILLS[home.billing]), heeds_comfort=_heeds_comfort
)
