"""The hedge's strikes, as operators and their figures show them."""

from gridloop.contracts.hedge_messages import StrikeOrder
from gridloop.runtime.homes.roster import Roster


def strikes_usd_mwh(roster: Roster) -> dict[str, float]:
    """For each retailer with homes on the hedge, the strike that it ordered, or else the enrolled one."""
    ordered = {
        o.retailer: o.strike_usd_mwh for o in roster.controls(StrikeOrder) if o.strike_usd_mwh is not None
    }
    retailers = sorted({home.retailer for home in roster.homes if home.active and home.program == "hedge"})
    return {name: ordered.get(name, roster.feeder.hedge.of(name).strike_usd_mwh) for name in retailers}
