"""The bids of all devices other than heating and cooling, by the rule of each kind."""

import numpy as np

from gridloop.contracts.arrays import any_of, total
from gridloop.contracts.market import Bids
from gridloop.contracts.readings import DeviceReadings
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.programs.market.bidding.device import DeviceRule
from gridloop.programs.market.bidding.devices import RULES
from gridloop.programs.market.bidding.hvac import STALE_S, UNDER_CAP
from gridloop.programs.market.bidding.outlook import Outlook
from gridloop.programs.market.control_group import MarketDay, market_day
from gridloop.runtime.homes.fleet import EVERY, FleetState, fleets
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.processor import Step


class Reports(FleetState):
    """The column ``until`` has the end of each device's last reading."""

    oldest: int = 0
    newest: int = 0


class FleetBidder:
    """Keeps the last readings of one kind of device, and bids for them by that kind's rule."""

    def __init__(self, rule: DeviceRule) -> None:
        fleet = rule.fleet
        self._rule = rule
        self._fleet = fleet
        self._day: MarketDay | None = None
        self._highest = fleet.roster.feeder.market.price_cap_usd_mwh * UNDER_CAP
        self._fresh = rule.start() | {"until": np.zeros(fleet.size, dtype=np.int64)}

    def follow(self, reports: Reports) -> None:
        if reports.rows is not self._fleet.rows:
            reports.follow(self._fleet, self._fresh)
            reports.oldest = int(reports.columns["until"].min())

    def take(self, reports: Reports, readings: DeviceReadings) -> None:
        memory = reports.columns
        until = readings.interval_start + INTERVAL_S
        if until >= reports.newest and readings.home_ids == self._fleet.home_ids:
            reports.oldest = until
            places = None
        else:
            places = self._fleet.places(readings.home_ids)
            usable = (places >= 0) & (memory["until"][places] <= until)
            readings, places = readings.only(usable), places[usable]
        for name, column in memory.items():
            values = until if name == "until" else getattr(readings, name, None)
            if values is not None:
                column[EVERY if places is None else places] = values
        reports.newest = max(reports.newest, until)
        if places is not None:
            reports.oldest = int(memory["until"].min())

    def bid(self, reports: Reports, outlook: Outlook, step: Step) -> None:
        rule = self._rule
        memory = reports.columns
        settings = step.feeder.market
        day = market_day(step.roster, step.interval_start)
        if day is not self._day:
            self._day = day
            self._bidders = day.bidders[self._fleet.rows] & (self._fleet.column("bids_itself") == 0)
            self._blocks = self._fleet.blocks(self._bidders)
        blocks = self._blocks
        wishes = rule.bid(memory, outlook) if blocks else None
        if wishes is None:
            return
        recent = step.interval_start - STALE_S
        if reports.oldest < recent:
            blocks = self._fleet.blocks(self._bidders & (memory["until"] >= recent))
        price = np.minimum(wishes.price_usd_mwh, self._highest)
        if wishes.firm is not None and any_of(wishes.firm):
            price[wishes.firm] = settings.price_cap_usd_mwh
        usual_kw = rule.usual_kw(memory, wishes, outlook) if settings.rebound_guard else None
        offer_usd_mwh, offer_kw, short_kwh = wishes.offer_usd_mwh, wishes.offer_kw, wishes.shortfall_kwh
        for home_ids, places in blocks:
            step.emit(
                Bids(
                    **step.header,
                    interval_start=step.interval_start,
                    device=self._fleet.kind,
                    home_ids=home_ids,
                    price_usd_mwh=price[places],
                    power_kw=wishes.power_kw[places],
                    divisible=rule.divisible,
                    offer_usd_mwh=None if offer_usd_mwh is None else offer_usd_mwh[places],
                    offer_kw=None if offer_kw is None else offer_kw[places],
                    intermittent=rule.intermittent,
                    shortfall_kwh=None if short_kwh is None else short_kwh[places],
                    usual_kw=None if usual_kw is None else total(usual_kw[places]),
                )
            )


def fleet_bidders(roster: Roster) -> dict[str, FleetBidder]:
    """A kind of device that has no rule must bid for itself."""
    found = roster.derived(fleets)
    return {kind: FleetBidder(RULES[kind](fleet)) for kind, fleet in found.items() if kind in RULES}
