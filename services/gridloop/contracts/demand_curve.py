"""The aggregate demand curve of Chassin and Rondeau, as the market publishes it."""

import math
from typing import Annotated

from msgspec import Meta, Struct

LOW_ENTROPY = 0.1
"""Below this the devices have lost their diversity, and the curve should not be relied on."""


class DemandCurve(Struct, frozen=True, kw_only=True, gc=False):
    """Load at a price: `unresponsive_kw + responsive_kw / (1 + exp((price - middle) / spread))`.

    It describes bids to buy. What batteries and solar offer is not in it.
    """

    unresponsive_kw: Annotated[float, Meta(description="Load that does not bid, and bids at the cap.")]
    responsive_kw: Annotated[float, Meta(description="All other bids together.")]
    middle_usd_mwh: Annotated[float, Meta(description="The price at which half of them run.")]
    spread_usd_mwh: Annotated[float, Meta(gt=0, description="1 / b in the paper.")]
    elasticity: Annotated[float, Meta(description="Of the responsive load, at the middle price.")]
    deciles_usd_mwh: Annotated[
        tuple[float, ...],
        Meta(description="The bids themselves: the prices at which 10%, 20%, ... 90% of them have left."),
    ]
    at_price_kw: Annotated[float, Meta(description="The responsive bids at or above the cleared price.")]

    def running_share(self, price_usd_mwh: float) -> float:
        return (1 - math.tanh((price_usd_mwh - self.middle_usd_mwh) / self.spread_usd_mwh / 2)) / 2

    def load_kw(self, price_usd_mwh: float) -> float:
        return self.unresponsive_kw + self.responsive_kw * self.running_share(price_usd_mwh)

    def leaving_kw(self, from_usd_mwh: float, to_usd_mwh: float) -> float:
        """How much load would leave if the price moved. Negative if load would come."""
        return self.load_kw(from_usd_mwh) - self.load_kw(to_usd_mwh)
