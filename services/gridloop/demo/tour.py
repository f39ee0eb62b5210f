"""Follows the demo's story, and tells visitors where to look. A step is done only once it has been seen."""

from urllib.parse import urlencode

from gridloop.contracts.credentials import Credential
from gridloop.contracts.enrolment import Home
from gridloop.contracts.events import EventOrder
from gridloop.contracts.money import MICRO_USD_PER_USD
from gridloop.contracts.timegrid import DEFAULT_TIMEZONE, HOUR_S, INTERVAL_S, ceil, local_date
from gridloop.demo.feeders import DEMO
from gridloop.demo.story import SPIKE_USD_MWH
from gridloop.gateway.state import GatewayState
from gridloop.gateway.tour import TourStep
from gridloop.runtime.views import layout as views
from gridloop.runtime.views.homes import bills_in
from gridloop.runtime.views.layout import MemoryViews
from gridloop.settlement.events import CREDIT
from gridloop.signals.feeder import cents
from gridloop.signals.times import clock


class DemoTour:
    def __init__(
        self, state: GatewayState, held: MemoryViews, order: EventOrder, home: Home, link: str, speed: float
    ) -> None:
        """``home`` is one that the order calls, and ``link`` signs in as its household."""
        self._state, self._views, self._order, self._home = state, held.views, order, home
        self._link, self._speed = link, speed
        self._highest_usd_mwh = 0.0
        self._has_started = self._has_responded = False

    def watch(self) -> None:
        """Call it after each step of the clock."""
        state, home, terms = self._state, self._home, self._order.terms
        now = state.time.now()
        if now >= terms.measured_until:
            return
        prices = views.real_time_prices(self._views.get(views.point_prices(DEMO), {}), now)
        self._highest_usd_mwh = max([self._highest_usd_mwh, *(price for _, price in prices[-1:])])
        for order in state.signals(home.feeder_id).roster.controls(EventOrder):
            if order.event_id == self._order.event_id and not order.cancelled and order.terms.start <= now:
                self._has_started = True
        if self._has_started and state.directory.home(home.feeder_id, home.home_id):
            self._has_responded |= state.signal(home.feeder_id, home.home_id).setback_c > 0

    def steps(self, client: Credential) -> list[TourStep]:
        home, terms, credit_usd = self._home, self._order.terms, self._credit_usd()
        is_own = (client.on_feeder, client.home_id) == (home.feeder_id, home.home_id)
        who = "your home" if is_own else f"{home.home_id} on {home.feeder_id}"
        has_spiked = self._highest_usd_mwh >= SPIKE_USD_MWH
        start, end = clock(terms.start, DEFAULT_TIMEZONE), clock(terms.end, DEFAULT_TIMEZONE)
        event_page = f"/operator/event?{urlencode({'id': self._order.event_id})}"
        home_page = f"/operator/home?{urlencode({'feeder': home.feeder_id, 'home': home.home_id})}"

        def step(title: str, words: str, done: bool, due: int, link: tuple[str, str]) -> TourStep:
            ahead_s = due - self._state.time.now()
            in_s = round(ahead_s / self._speed) if ahead_s > 0 and not done else None
            # The household's link holds its secret, which only an operator could make anew.
            return TourStep(title, words, done, in_s, *(link if client.role == "operator" else ()))

        return [
            step(
                "1. Prices spike",
                f"Power on the grid has reached {cents(self._highest_usd_mwh)} a kWh."
                if has_spiked
                else "It is the hottest afternoon of the week.",
                has_spiked,
                terms.start - 3 * INTERVAL_S,
                ("/operator", "See the price and the load"),
            ),
            step(
                "2. An event starts",
                f"It runs from {start} to {end}.",
                self._has_started,
                terms.start,
                (event_page, "Open the event"),
            ),
            step(
                "3. A home responds",
                f"In {who}, the thermostat eases off and the house warms a little.",
                self._has_responded,
                terms.start,
                (home_page, "See that home's timeline"),
            ),
            step(
                "4. It earns a credit",
                f"The event earned {who} ${credit_usd:,.2f}."
                if credit_usd
                else "Meters show what was saved, and the household gets a share.",
                credit_usd > 0,
                ceil(terms.measured_until, HOUR_S) + INTERVAL_S,
                (self._link, "See it as the household"),
            ),
        ]

    def _credit_usd(self) -> float:
        home, day = self._home, local_date(self._order.terms.start, DEFAULT_TIMEZONE)
        sums = bills_in(self._views, home.feeder_id, home.account).get(f"{day}/{CREDIT}")
        return -sums.micro_usd / MICRO_USD_PER_USD if sums else 0.0
