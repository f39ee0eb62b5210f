"""The charges at which priority service's bills come to what the operator needs.

The priority charges make each color pay for its reliability, and a penalty keeps homes within their strips.
The service charge, which every kWh bears, raises the rest. So a home's bill follows its use, as on the flat
rate, and the choice between colors does not depend on the level of the bills.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from gridloop.contracts.priority import ColorTerms, PrioritySettings

MOST_FIXED_SHARE = 0.5
"""Of the bills, the most that priority charges and the penalty may raise."""


@dataclass(frozen=True)
class Level:
    service_charge_usd_mwh: float
    factor: float
    """On the priority charges and on the penalty, which is the flat rate on top of the service charge."""

    def of(self, menu: PrioritySettings, flat_rate_usd_mwh: float) -> PrioritySettings:
        """An excess rate that the menu gives is kept."""
        green, yellow, red = map(self._terms, menu.terms)
        excess = menu.excess_rate_usd_mwh
        if excess is None:
            excess = round(self.service_charge_usd_mwh + self.factor * flat_rate_usd_mwh, 6)
        return replace(menu, green=green, yellow=yellow, red=red, excess_rate_usd_mwh=excess)

    def _terms(self, terms: ColorTerms) -> ColorTerms:
        offers = tuple(
            replace(offer, priority_charge_usd_mwh=round(self.factor * offer.priority_charge_usd_mwh, 6))
            for offer in terms.offers
        )
        return replace(
            terms,
            priority_charge_usd_mwh=round(self.factor * terms.priority_charge_usd_mwh, 6),
            service_charge_usd_mwh=self.service_charge_usd_mwh,
            offers=offers,
        )


def trial_levels(flat_rate_usd_mwh: float) -> list[Level]:
    """Bills are linear in a level's two parts, so the bills at these three give them at any."""
    return [Level(0.0, 0.0), Level(flat_rate_usd_mwh, 0.0), Level(0.0, 1.0)]


def recovering(due_usd: float, trial_bills_usd: Sequence[float], flat_rate_usd_mwh: float) -> Level | None:
    """The level at which the bills are what is due, from those at ``trial_levels``. None if there is none."""
    # What is left with no charges was billed at the flat rate, or at a rate that was given.
    left_usd, with_service_usd, with_fixed_usd = trial_bills_usd
    needed_usd = due_usd - left_usd
    fixed_usd = with_fixed_usd - left_usd
    serviced_mwh = (with_service_usd - left_usd) / flat_rate_usd_mwh
    if needed_usd < 0 or serviced_mwh <= 0:
        return None
    factor = min(MOST_FIXED_SHARE * needed_usd / fixed_usd, 1.0) if fixed_usd > 0 else 1.0
    return Level(round((needed_usd - factor * fixed_usd) / serviced_mwh, 6), factor)
