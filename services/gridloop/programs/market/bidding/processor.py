"""The bidding service: learns each home from its readings, and bids for those that do not bid themselves."""

import numpy as np
from msgspec import Struct, field

from gridloop.contracts import topics
from gridloop.contracts.added import Added
from gridloop.contracts.arrays import any_of, total
from gridloop.contracts.market import Bids
from gridloop.contracts.readings import DeviceReadings, HvacReadings, ThermostatReadings
from gridloop.contracts.timegrid import INTERVAL_S, QUARTER_S, floor
from gridloop.programs.market.bidding import setpoints
from gridloop.programs.market.bidding.exposure import Exposure
from gridloop.programs.market.bidding.first_days import LEARNING_S, FirstDays
from gridloop.programs.market.bidding.fleets import Reports, fleet_bidders
from gridloop.programs.market.bidding.hvac import STALE_S, BidRule, Latest
from gridloop.programs.market.bidding.learning import REFIT_S, Learned, Window
from gridloop.programs.market.bidding.outlook import Outlook, PriceMemory
from gridloop.programs.market.control_group import MarketDay, market_day
from gridloop.programs.market.supply import supply_price
from gridloop.runtime.homes.roster import Roster, grown
from gridloop.runtime.processor import Processor, Step


class BiddingState(Struct):
    latest: Latest = field(default_factory=Latest)
    window: Window = field(default_factory=Window)
    learned: Learned = field(default_factory=Learned)
    prices: PriceMemory = field(default_factory=PriceMemory)
    devices: dict[str, Reports] = field(default_factory=dict)
    first_days: Added[FirstDays | None] = None
    thermostats: Added[setpoints.Observed | None] = None


class Bidder(Processor[BiddingState]):
    state_type = BiddingState
    stage = "bids"
    reads = (topics.WHOLESALE_PRICES, topics.WEATHER, topics.DEVICE_READINGS)
    writes = (topics.BIDS,)
    programs = ("market",)

    _rule: BidRule | None = None
    _day: MarketDay | None = None

    def observe(self, step: Step) -> None:
        state, roster, start = self.state, step.roster, step.interval_start
        if len(state.latest.until) < roster.size:
            market = step.feeder.market
            if not len(state.latest.until) and market.rebound_guard and market.ramp_share is not None:
                state.first_days = FirstDays(until=start + LEARNING_S, steady_kw=np.zeros(roster.size))
            state.latest.grow(roster.size)
            state.window.grow(roster.size)
            state.learned = Learned(grown(state.learned.sums, roster.size))
        if state.first_days and start >= state.first_days.until:
            state.first_days = None
        bidders = roster.derived(fleet_bidders)
        for kind, bidder in bidders.items():
            if kind not in state.devices:
                state.devices[kind] = Reports()
            bidder.follow(state.devices[kind])
        for readings in step.of(DeviceReadings):
            if isinstance(readings, HvacReadings):
                if state.first_days:
                    state.first_days.take(readings, state.latest, self._current_rule(roster).model, roster)
                state.latest.take(readings, roster)
                state.window.take(readings, roster)
            elif readings.device in bidders:
                bidders[readings.device].take(state.devices[readings.device], readings)
        if roster.hvac.any_takes_setpoints:
            state.thermostats = state.thermostats or setpoints.Observed()
            state.thermostats.grow(roster.size)
            for thermostats in sorted(step.of(ThermostatReadings), key=lambda each: each.end):
                state.thermostats.take(thermostats, roster)
            if start % QUARTER_S == 0:
                state.thermostats.house.learn()
        else:
            state.thermostats = None
        if step.feeder.market.bidding == "forward":
            state.prices.take(step.messages)
            state.latest.follow_mass()
        if start >= state.window.start + REFIT_S:
            state.learned = state.learned.after(state.window, roster)
            state.window.restart(floor(start, REFIT_S))
        if step.weather:
            state.window.outdoor_c[(start - state.window.start) // INTERVAL_S] = step.weather.temperature_c

    def decide(self, step: Step) -> None:
        state, feeder = self.state, step.feeder
        bidders = step.roster.derived(fleet_bidders)
        if (
            feeder.market.bidding == "myopic"
            and not bidders
            and not state.thermostats
            and not step.roster.derived(Exposure).needs_outlook
        ):
            self._bid_for_hvac(step, None)
            return
        wholesale = step.price.price_usd_mwh[-1] if step.price else feeder.tariff.flat_rate_usd_mwh
        price = supply_price(wholesale, feeder.market.loss_markup)
        outlook = Outlook(
            state.prices, feeder, step.interval_start, price_usd_mwh=price, weather=step.weather
        )
        if not step.roster.hvac.takes_setpoints.all():
            self._bid_for_hvac(step, outlook)
        if state.thermostats:
            setpoints.bid(state.thermostats, outlook, step)
        for kind, bidder in bidders.items():
            bidder.bid(state.devices[kind], outlook, step)

    def _current_rule(self, roster: Roster) -> BidRule:
        learned = self.state.learned
        if self._rule is None or self._rule.learned is not learned or self._rule.roster is not roster:
            self._rule = BidRule(learned, roster)
        return self._rule

    def _bid_for_hvac(self, step: Step, outlook: Outlook | None) -> None:
        state, roster, start = self.state, step.roster, step.interval_start
        rule = self._current_rule(roster)
        outdoor_c = step.weather.temperature_c if step.weather else None
        offer = rule.offer(state.latest, outdoor_c, outlook)
        usual_kw = rule.usual_kw(outdoor_c) if step.feeder.market.rebound_guard else None
        if usual_kw is not None and state.first_days:
            usual_kw = state.first_days.usual_kw(usual_kw)
        day = market_day(roster, start)
        if day is not self._day:
            self._day = day
            relays = roster.hvac.present & ~roster.hvac.takes_setpoints
            self._bidders = day.bidders & relays & ~roster.hvac.bids_itself
            self._blocks = roster.blocks(self._bidders)
        blocks = self._blocks
        recent = start - STALE_S
        if state.latest.oldest < recent:
            stale = state.latest.until < recent
            if any_of(stale):
                blocks = roster.blocks(self._bidders & ~stale)
        for home_ids, rows in blocks:
            step.emit(
                Bids(
                    **step.header,
                    interval_start=start,
                    home_ids=home_ids,
                    price_usd_mwh=offer.price_usd_mwh[rows],
                    power_kw=offer.power_kw[rows],
                    mode=offer.mode[rows],
                    usual_kw=None if usual_kw is None else total(usual_kw[rows]),
                )
            )
