"""The signal that a home gets from a few decisions."""

from gridloop.programs.dapp import signal as dapp
from gridloop.programs.hedge import signal as hedge
from gridloop.programs.market import signal as market
from gridloop.programs.priority import signal as priority
from gridloop.signals.home import FeederSignals
from tests.rosters import MIDNIGHT

RULES = {
    "flat": None,
    "market": market.RULE,
    "hedge": hedge.RULE,
    "dapp": dapp.RULE,
    "priority": priority.RULE,
}
NOON = MIDNIGHT + 12 * 3600


def told(roster, *decisions, now=NOON):
    """Each home's signal, in the roster's order."""
    signals = FeederSignals(RULES, decisions, roster, now)
    return [signals.of(home_id) for home_id in roster.home_ids]
