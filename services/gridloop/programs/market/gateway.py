"""The market's part of the API: bids from devices that bid for themselves."""

from collections.abc import Iterator

import numpy as np

from gridloop.contracts.arrays import Bools, Ints
from gridloop.contracts.market import Bids, LocalPrice
from gridloop.contracts.readings import COOL, HEAT
from gridloop.contracts.timegrid import INTERVAL_S, floor, iso
from gridloop.gateway.bodies import intake_of
from gridloop.gateway.bus import Refusal
from gridloop.gateway.intake import absent_devices, ratings_of
from gridloop.gateway.parts import GatewayPart
from gridloop.programs.market.offer import OFFER
from gridloop.runtime.homes.roster import Roster
from gridloop.signals.home import FeederSignals

_ROUNDING_KW = 1e-9


class BidRules:
    def interval(self, signals: FeederSignals, now: int, named: int | None) -> int:
        cleared = (price.interval_start + INTERVAL_S for price in signals.decisions.of(LocalPrice))
        first_open = max([floor(now), *cleared])
        if named is not None and named < first_open:
            raise Refusal(409, f"late: the market for {iso(named)} has cleared")
        return first_open if named is None else named

    def refusals(self, batch: Bids, roster: Roster, rows: Ints) -> Iterator[tuple[str, Bools]]:
        yield from absent_devices(roster, batch.device, rows)
        outside = ~roster.responsive("market")[rows]
        yield "the home is not in the market, is protected or has opted out", outside
        rated = ratings_of(roster, batch.device, rows)
        yield f"its {batch.device} is not enrolled with bids_itself", rated.bids_itself == 0
        mode = np.zeros(len(rows)) if batch.mode is None else batch.mode
        either_kw = np.maximum(rated.draws_kw, rated.heats_kw)
        most_kw = np.select([mode == HEAT, mode == COOL], [rated.heats_kw, rated.draws_kw], either_kw)
        yield "power_kw is more than the enrolled power", batch.power_kw > most_kw + _ROUNDING_KW
        if batch.offer_kw is not None:
            too_much = batch.offer_kw > rated.gives_kw + _ROUNDING_KW
            yield "offer_kw is more than the device is enrolled to give", too_much


PART = GatewayPart(
    intakes=(intake_of("bids", Bids, BidRules(), without={"usual_kw"}),),
    offer=OFFER,
    price_expires_after_s=2 * INTERVAL_S,
)
