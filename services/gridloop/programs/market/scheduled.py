"""The market's homes in a scheduled event.

Their tariffs already give them the wholesale value of whatever they shift, by the local price or by the
month's credit. So an event pays them only for the value that the operator states beside it.
"""

from gridloop.contracts.arrays import Bools
from gridloop.contracts.events import EventTerms
from gridloop.contracts.timegrid import local_date
from gridloop.events.rules import EventRule, Group
from gridloop.programs.market.control_group import control_group, with_credit
from gridloop.runtime.homes.roster import Roster
from gridloop.settlement.control_group import event_group


class MarketInEvents(EventRule):
    def groups(self, roster: Roster, terms: EventTerms, chosen: Bools) -> list[Group]:
        credited = chosen & roster.derived(with_credit)
        at_local_prices = chosen & roster.enrolled("market") & ~credited
        held_back = control_group(roster, local_date(terms.start, roster.feeder.timezone))
        if held_back.any() and terms.control_share:
            # The day's control group serves both, so nobody more is held back and neither measure is spoilt.
            with_a_credit = Group("market/credit", credited & ~held_back, held_back, earns_wholesale=False)
        else:
            # With no homes left alone, the month's credit sees nothing of the event.
            with_a_credit = event_group("market/credit", credited, roster, terms, earns_wholesale=True)
        groups = [event_group("market/price", at_local_prices, roster, terms, earns_wholesale=False)]
        return [*groups, with_a_credit] if credited.any() else groups
