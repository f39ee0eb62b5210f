"""The hedge, in words for a household."""

from gridloop.gateway.household.offer import Offer

_TERMS = (
    "When power is scarce, your provider calls an event, and moves your thermostat by a few degrees so that "
    "it runs less. It may cool your home ahead. Most events last a few hours, and one in a "
    "grid emergency can last longer. Homes then go back to normal in turn, which can take hours more.",
    "You pay the flat rate. When an event saves money, you get a share as a credit on your bill.",
)

OFFER = Offer(title="Peak events", terms=lambda _: _TERMS, calls_events=True)
