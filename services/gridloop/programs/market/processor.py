"""The market service: clears each feeder's auction, and publishes the price and the awards."""

import math
from functools import partial
from operator import attrgetter

from msgspec import Struct, field

from gridloop.contracts import topics
from gridloop.contracts.added import Added
from gridloop.contracts.arrays import total
from gridloop.contracts.market import LoadForecast, LocalPrice
from gridloop.contracts.readings import FeederReading
from gridloop.contracts.timegrid import HOUR_S
from gridloop.programs.market.auction import Orders
from gridloop.programs.market.book import awards, divisible, lots, offers, to_buy, valid_bids
from gridloop.programs.market.control_group import market_day
from gridloop.programs.market.curve import Demand, Range
from gridloop.programs.market.guard import Guard
from gridloop.programs.market.setpoint_guard import SetpointGuard
from gridloop.programs.market.setpoints import Held, SetpointRound
from gridloop.programs.market.supply import Supply, clear_feeder, ration, supply_price
from gridloop.runtime.processor import OutputGauge, Processor, Step

STALE_PRICE_S = HOUR_S // 2
_MARGIN_FOR_CONTROLS = 0.5
"""Of the forecast's margin, the part that the guard keeps free for a control group that cycles at will."""
_NOISE_UNDER_LIMIT = 1.9
"""The room that is kept for thermostats that cycle about their setpoints, in standard deviations."""
_STAND_INS = {
    "feeder-limits": "feeder-limits: the last known limit",
    "bids": "bids: those that had arrived",
}


class MarketState(Struct):
    forecast: LoadForecast | None = None
    head: FeederReading | None = None
    bid_range: Range = field(default_factory=Range)
    guard: Guard = field(default_factory=Guard)
    thermostats: Added[Held | None] = None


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
    gauges = (
        OutputGauge("market_price_usd_mwh", "The last local price.", LocalPrice, attrgetter("price_usd_mwh")),
        OutputGauge(
            "market_load_kw",
            "Awarded power plus forecast unresponsive load.",
            LocalPrice,
            lambda price: price.unresponsive_kw + price.awarded_kw,
        ),
        OutputGauge("market_limit_kw", "The limit in the last auction.", LocalPrice, attrgetter("limit_kw")),
    )

    def observe(self, step: Step) -> None:
        state = self.state
        for message in step.messages:
            if type(message) is LoadForecast:
                state.forecast = message
            elif type(message) is FeederReading and (
                state.head is None or message.interval_start >= state.head.interval_start
            ):
                state.head = message

    def decide(self, step: Step) -> None:
        start = step.interval_start
        settings = step.feeder.market
        missing = [stand_in for topic, stand_in in _STAND_INS.items() if topic in step.missing]
        unresponsive_kw, margin_kw = self._unresponsive(step, missing)
        wholesale_usd_mwh, age_s = _wholesale(step, missing)
        book = devices = valid_bids(step)
        thermostats = self._thermostats(step, wholesale_usd_mwh)
        other_kw, other_margin_kw = unresponsive_kw, margin_kw
        if thermostats:
            book = [*devices, *thermostats.book]
            unresponsive_kw += thermostats.bias_kw
            margin_kw = math.hypot(margin_kw, _NOISE_UNDER_LIMIT * thermostats.noise_kw)
        supply = _supply(step, wholesale_usd_mwh, unresponsive_kw, margin_kw)

        prices, power_kw = to_buy(book)
        draw_lots = partial(lots, book, step.roster, start)
        cleared = clear_feeder(
            prices, power_kw, supply, lots=draw_lots, offers=offers(book), divisible=partial(divisible, book)
        )
        bought_kw = cleared.awards_kw
        awarded_kw = cleared.awarded_kw
        sold_kw = 0.0 if cleared.sold_kw is None else total(cleared.sold_kw)

        guard_kw = None
        guarded = False
        if settings.rebound_guard:
            flat_usd_mwh = step.feeder.tariff.flat_rate_usd_mwh
            # A cautious guess is no peak that the homes have had, so the guard must not remember it.
            guessed_kw = self.state.forecast.guessed_kw if self.state.forecast else 0.0
            usual_other_kw, spare_kw = other_kw - guessed_kw, 0.0
            if thermostats or market_day(step.roster, start).any_held_back:
                usual_other_kw = self.state.guard.smoothed_kw(usual_other_kw)
                spare_kw = _MARGIN_FOR_CONTROLS * other_margin_kw
            usual_peak_kw = self.state.guard.ceiling_kw(start, usual_other_kw, book, flat_usd_mwh)
            guard_kw = max(usual_peak_kw + guessed_kw, settings.known_peak_kw)
            room_kw = guard_kw - unresponsive_kw - spare_kw
            setpoint_guard = SetpointGuard(thermostats, book, usual_other_kw, step) if thermostats else None
            if setpoint_guard:
                room_kw = setpoint_guard.room_kw(room_kw)
            if settings.ramp_share is not None:
                room_kw = min(
                    room_kw, self.state.guard.most_after_rise_kw(settings.ramp_share * guard_kw, book)
                )
            if awarded_kw > room_kw:
                # Nothing is scarce, so the price stays: the lowest bids only wait their turn.
                ranks = setpoint_guard.ranks(prices) if setpoint_guard else prices
                winners = Orders(ranks, bought_kw, divisible=divisible(book), lots=draw_lots())
                rationed = ration(winners, settings.price_cap_usd_mwh, room_kw + sold_kw)
                bought_kw = rationed.awards_kw
                awarded_kw = float(bought_kw.sum()) - sold_kw
                guarded = rationed.denied_any
            self.state.guard.awarded_kw = None if settings.ramp_share is None else awarded_kw

        step.outputs += awards(step, devices, bought_kw, cleared.sold_kw)
        if thermostats:
            step.outputs += thermostats.awards(bought_kw)
        demand = Demand(prices, power_kw, settings.price_cap_usd_mwh)
        step.emit(
            LocalPrice(
                **step.header,
                interval_start=start,
                decided_at=step.now,
                price_usd_mwh=cleared.price_usd_mwh,
                supply_price_usd_mwh=supply.price_usd_mwh,
                wholesale_age_s=age_s,
                limit_kw=step.limit_kw,
                unresponsive_kw=unresponsive_kw,
                margin_kw=margin_kw,
                awarded_kw=awarded_kw,
                excess_kw=cleared.excess_kw,
                constrained=cleared.constrained,
                missing=tuple(missing),
                sold_kw=sold_kw,
                export_constrained=cleared.export_constrained,
                guard_kw=guard_kw,
                guarded=guarded,
                curve=demand.curve(unresponsive_kw, cleared.price_usd_mwh),
                entropy=demand.entropy(self.state.bid_range, start),
            )
        )

    def _thermostats(self, step: Step, wholesale_usd_mwh: float) -> SetpointRound | None:
        if not step.roster.hvac.any_takes_setpoints:
            return None
        self.state.thermostats = self.state.thermostats or Held()
        price_usd_mwh = supply_price(wholesale_usd_mwh, step.feeder.market.loss_markup)
        return SetpointRound(self.state.thermostats, step, price_usd_mwh)

    def _unresponsive(self, step: Step, missing: list[str]) -> tuple[float, float]:
        """The load that does not bid and its margin, in kW. What stood in for them joins ``missing``."""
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


def _supply(step: Step, wholesale_usd_mwh: float, unresponsive_kw: float, margin_kw: float) -> Supply:
    settings = step.feeder.market
    limit_kw = step.limit_kw
    export_limit_kw = limit_kw if settings.export_limit_kw is None else settings.export_limit_kw
    return Supply(
        price_usd_mwh=supply_price(wholesale_usd_mwh, settings.loss_markup),
        price_cap_usd_mwh=settings.price_cap_usd_mwh,
        room_kw=math.inf if limit_kw is None else limit_kw - unresponsive_kw,
        margin_kw=margin_kw,
        export_room_kw=math.inf if export_limit_kw is None else export_limit_kw + unresponsive_kw,
    )


def _wholesale(step: Step, missing: list[str]) -> tuple[float, int | None]:
    """The latest wholesale price and its age in seconds. A stale or absent one is noted in ``missing``."""
    if step.price is None:
        missing.append("wholesale-prices: the flat rate")
        return step.feeder.tariff.flat_rate_usd_mwh, None
    age_s = max(step.interval_start - step.price.end, 0)
    if age_s > max(STALE_PRICE_S, step.price.step_s):
        missing.append(f"wholesale-prices: the one that ended {age_s} s earlier")
    return step.price.price_usd_mwh[-1], age_s
