"""Households that opt out whenever the last price is above the flat rate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gridloop.contracts.controls import OptOut
from gridloop.contracts.enrolment import Home
from gridloop.contracts.message import Message
from gridloop.contracts.outside import WholesalePrices
from gridloop.contracts.timegrid import DAY_S

_LONGER_THAN_ANY_SPELL_S = 400 * DAY_S


@dataclass(frozen=True)
class Dodgers:
    homes: Sequence[Home]
    flat_rate_usd_mwh: float

    def following(self, prices: Iterator[Message], not_before: int) -> Iterator[Message]:
        """Real-time prices, each followed by the opt-outs that it makes them begin or end."""
        was_dear = None
        for message in prices:
            yield message
            if not isinstance(message, WholesalePrices) or message.known_at < not_before:
                continue
            dear = message.price_usd_mwh[-1] > self.flat_rate_usd_mwh
            if dear != was_dear:
                until = message.known_at + _LONGER_THAN_ANY_SPELL_S if dear else 0
                for home in self.homes:
                    yield OptOut(
                        writer=message.writer,
                        known_at=message.known_at,
                        feeder_id=home.feeder_id,
                        home_id=home.home_id,
                        until=until,
                    )
            was_dear = dear
