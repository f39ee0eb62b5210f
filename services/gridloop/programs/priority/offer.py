"""Priority service, in words for a household."""

from gridloop.gateway.household.offer import Offer

_TERMS = (
    "You buy your power in strips: fixed amounts, each with a color. A cheaper strip is switched off more "
    "often, when power is expensive or your neighborhood's line is full.",
    "While a strip is off, your heating, cooling and other connected devices may have to wait. You pay for "
    "each strip and for its use, which can come to less or more than the flat rate.",
)

OFFER = Offer(title="Power by priority", terms=lambda _: _TERMS)
