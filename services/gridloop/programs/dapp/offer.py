"""DAPP, in words for a household."""

from gridloop.contracts.enrolment import Home
from gridloop.gateway.household.offer import Offer

_TERMS = (
    "Your price depends on when you use power, and how much at once. This page shows when it is low and when "
    "it is high. Your bill can be lower or higher than at the flat rate.",
    "Your thermostat and other connected devices may wait, to keep you at the low price. Your thermostat "
    "can then take up to three hours more to go back to normal.",
)


def _heeds_comfort(home: Home) -> bool:
    """A relay is given the limit alone, and decides for itself."""
    return home.hvac is not None and home.hvac.thermostat == "setpoint"


OFFER = Offer(title="Low-price allowance", terms=lambda _: _TERMS, heeds_comfort=_heeds_comfort)
