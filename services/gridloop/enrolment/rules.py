"""What every way of enrolling shares, so that the API and the command line accept the same records."""

import secrets

from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.erased import ErasedId
from gridloop.contracts.timegrid import iso
from gridloop.contracts.topics import GATEWAY, SERVICE_ORDER

USUAL_WRITERS = (GATEWAY, "forecast", "bidding", "market", "settlement")


def new_account() -> str:
    """A pseudonym is random, so that nothing leads from it to the home once the home's record is gone."""
    return secrets.token_hex(8)


def writers_fault(feeder: Feeder) -> str | None:
    known = (GATEWAY, *SERVICE_ORDER)
    unknown = [writer for writer in feeder.writers if writer not in known]
    return f"writers has {unknown[0]!r}; there are {', '.join(known)}" if unknown else None


def timezone_conflict(feeder: Feeder, old: Feeder | None) -> str | None:
    if old is None or old.timezone == feeder.timezone:
        return None
    return f"a feeder's time zone cannot change from {old.timezone}, for its ledger's days follow from it"


def erasure_conflict(erasure: ErasedId, now: int) -> str | None:
    """Until services have forgotten the id, a new occupant would get the old one's row in their state."""
    if now >= erasure.forget_at:
        return None
    return f"this home is being erased; use another id, or wait until {iso(erasure.forget_at)}"


def node_conflict(home: Home, feeder: Feeder) -> str | None:
    if home.connection is None or feeder.network is None:
        return None
    node = home.connection.node
    if any(known.name == node for known in feeder.network.model.nodes):
        return None
    return f"home {home.home_id} is on the unknown node {node!r}"
