"""The market service: clears each feeder's auction, and publishes the price and the awards."""

import math

from msgspec import Struct

from gridloop.contracts import topics
from gridloop.contracts.market import Awards, LoadForecast, LocalPrice
from gridloop.contracts.readings import FeederReading
from gridloop.contracts.timegrid import HOUR_S
from gridloop.market.book import joined, lots, valid_bids
from gridloop.market.supply import Supply, clear_feeder, supply_price
from gridloop.runtime.processor import Processor, Step

STALE_PRICE_S = HOUR_S // 2
_STAND_INS = {
    "bids": "bids: those that had arrived",
    "feeder-limits": "feeder-limits: the last known limit",
}


class MarketState(Struct):
    forecast: LoadForecast | None = None
    head: FeederReading | None = None


class Market(Processor[MarketState]):
    state_type = MarketState
    stage = "clearing"
    reads = (
        topics.WHOLESALE_PRICES,
        topics.METER_READINGS,
        topics.FORECASTS,
        topics.FEEDER_LIMITS,
        topics.BIDS,
    )
    writes = (topics.PRICES,)
    programs = ("market",)

    def observe(self, step: Step) -> None:
        state = self.state
        for message in step.messages:
            if isinstance(message, LoadForecast):
                state.forecast = message
            elif isinstance(message, FeederReading) and (
                state.head is None or message.interval_start >= state.head.interval_start
            ):
                state.head = message

    def decide(self, step: Step) -> None:
        start, limit_kw, settings = step.interval_start, step.limit_kw, step.feeder.market
        missing = [_STAND_INS[topic] for topic in dict.fromkeys(step.missing) if topic in _STAND_INS]
        unresponsive_kw, margin_kw = self._unresponsive(step, missing)
        wholesale, age_s = _wholesale(step, missing)
        supply = Supply(
            price_usd_mwh=supply_price(wholesale, settings.loss_markup),
            price_cap_usd_mwh=settings.price_cap_usd_mwh,
            room_kw=math.inf if limit_kw is None else limit_kw - unresponsive_kw,
            margin_kw=margin_kw,
        )
        book = valid_bids(step)
        cleared = clear_feeder(
            joined([bids.price_usd_mwh for bids in book]),
            joined([bids.power_kw for bids in book]),
            supply,
            lambda: lots(book, step.roster, start),
        )
        first = 0
        for bids in book:
            power_kw = cleared.awards_kw[first : (first := first + len(bids.home_ids))]
            step.emit(
                Awards(
                    **step.header,
                    interval_start=start,
                    device=bids.device,
                    home_ids=bids.home_ids,
                    power_kw=power_kw,
                    mode=bids.mode,
                )
            )
        step.emit(
            LocalPrice(
                **step.header,
                interval_start=start,
                decided_at=step.now,
                price_usd_mwh=cleared.price_usd_mwh,
                supply_price_usd_mwh=supply.price_usd_mwh,
                wholesale_age_s=age_s,
                limit_kw=limit_kw,
                unresponsive_kw=unresponsive_kw,
                margin_kw=margin_kw,
                awarded_kw=cleared.awarded_kw,
                excess_kw=cleared.excess_kw,
                constrained=cleared.constrained,
                missing=tuple(missing),
            )
        )

    def _unresponsive(self, step: Step, missing: list[str]) -> tuple[float, float]:
        forecast, head = self.state.forecast, self.state.head
        if forecast is not None:
            age_s = step.interval_start - forecast.interval_start
            if age_s <= HOUR_S or head is None:
                missing += [f"forecasts: the one from {age_s} s earlier"] if age_s else forecast.missing
                return forecast.unresponsive_kw, forecast.margin_kw
        if head is not None:
            missing.append("forecasts: all of the head's last reading")
            return head.power_kw, 0.0
        missing.append("forecasts: no unresponsive load, for the head has sent no reading")
        return 0.0, 0.0


def _wholesale(step: Step, missing: list[str]) -> tuple[float, int | None]:
    if step.price is None:
        missing.append("wholesale-prices: the flat rate")
        return step.feeder.tariff.flat_rate_usd_mwh, None
    age_s = max(step.interval_start - step.price.end, 0)
    if age_s > max(STALE_PRICE_S, step.price.step_s):
        missing.append(f"wholesale-prices: the one that ended {age_s} s earlier")
    return step.price.price_usd_mwh[-1], age_s
