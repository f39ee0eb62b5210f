"""The bidding service: learns each home from its readings, and bids for those that do not bid themselves."""

import numpy as np
from msgspec import Struct, field

from gridloop.bidding.hvac import REFIT_S, STALE_S, BidRule, Latest, Learned, Window
from gridloop.contracts import topics
from gridloop.contracts.arrays import Bools
from gridloop.contracts.market import Bids
from gridloop.contracts.readings import HvacReadings
from gridloop.contracts.timegrid import INTERVAL_S, floor
from gridloop.runtime.processor import Processor, Step
from gridloop.runtime.roster import Roster, Rows, grown


class HvacState(Struct):
    latest: Latest = field(default_factory=Latest)
    window: Window = field(default_factory=Window)
    learned: Learned = field(default_factory=Learned)


class HvacBidder(Processor[HvacState]):
    state_type = HvacState
    stage = "bids"
    reads = (topics.WEATHER, topics.DEVICE_READINGS)
    writes = (topics.BIDS,)
    programs = ("market",)

    _rule: BidRule | None = None

    def observe(self, step: Step) -> None:
        state, roster, start = self.state, step.roster, step.interval_start
        if len(state.latest.until) < roster.size:
            state.latest.grow(roster.size)
            state.window.grow(roster.size)
            state.learned = Learned(grown(state.learned.sums, roster.size))
        for readings in step.of(HvacReadings):
            state.latest.take(readings, roster)
            state.window.take(readings, roster)
        if start >= state.window.start + REFIT_S:
            state.learned = state.learned.after(state.window, roster)
            state.window.restart(floor(start, REFIT_S))
        if step.weather:
            state.window.outdoor_c[(start - state.window.start) // INTERVAL_S] = step.weather.temperature_c

    def decide(self, step: Step) -> None:
        state, roster, start = self.state, step.roster, step.interval_start
        if self._rule is None or self._rule.learned is not state.learned or self._rule.roster is not roster:
            self._rule = BidRule(state.learned, roster)
        offer = self._rule.offer(state.latest, step.weather.temperature_c if step.weather else None)
        blocks = roster.derived(_bidders_in_blocks)
        if np.count_nonzero(stale := state.latest.until < start - STALE_S):
            blocks = roster.blocks(_bidders(roster) & ~stale)
        for home_ids, rows in blocks:
            step.emit(
                Bids(
                    **step.header,
                    interval_start=start,
                    home_ids=home_ids,
                    price_usd_mwh=offer.price_usd_mwh[rows],
                    power_kw=offer.power_kw[rows],
                    mode=offer.mode[rows],
                )
            )


def _bidders(roster: Roster) -> Bools:
    return roster.responsive("market") & roster.hvac.present & ~roster.hvac.bids_itself


def _bidders_in_blocks(roster: Roster) -> list[tuple[tuple[str, ...], Rows]]:
    return roster.blocks(_bidders(roster))
