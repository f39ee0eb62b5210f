"""What every way of enrolling shares, so that the API and the command line accept the same records."""

import secrets
from collections.abc import Collection, Iterable
from typing import Protocol

from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.erased import ErasedId
from gridloop.contracts.household import Consent
from gridloop.contracts.timegrid import iso
from gridloop.contracts.topics import GATEWAY, SERVICE_ORDER
from gridloop.simulator.devices import MODELS


class EnrolmentRules(Protocol):
    """What the programs ask of an enrolment. ``gridloop.programs`` has the list."""

    def home_fault(self, home: Home) -> str | None:
        """Why the home's program cannot take it."""

    def home_warning(self, home: Home, given: Collection[str]) -> str | None:
        """What whoever enrols the home should know, if they chose only the fields in ``given``."""

    def lacks_service(self, program: str, feeder: Feeder) -> bool:
        """Whether the program has a service of its own name that does not run for the feeder."""

    def services_for(self, home: Home) -> tuple[str, ...]:
        """Those that must run for the home to get its signals and its bills."""


def new_account() -> str:
    """A pseudonym is random, so that nothing leads from it to the home once the home's record is gone."""
    return secrets.token_hex(8)


def writers_fault(feeder: Feeder) -> str | None:
    known = (GATEWAY, *SERVICE_ORDER)
    unknown = [writer for writer in feeder.writers if writer not in known]
    return f"writers has {unknown[0]!r}; there are {', '.join(known)}" if unknown else None


def unserved(homes: Iterable[Home], feeder: Feeder, rules: EnrolmentRules) -> list[str]:
    """The services that some of these homes need, and that do not run for their feeder."""
    own = (home for home in homes if home.active and home.feeder_id == feeder.feeder_id)
    needed = {service for home in own for service in rules.services_for(home)}
    if not feeder.head_meter and needed - {"settlement"}:
        needed.add("forecast")  # Programs act on its estimate of the load.
    return [service for service in SERVICE_ORDER if service in needed and service not in feeder.writers]


def services_conflict(
    homes: Iterable[Home], feeder: Feeder, old: Feeder | None, rules: EnrolmentRules
) -> str | None:
    """A feeder cannot drop a service that its homes need. One that it never had is only warned of."""
    if old is None:
        return None
    dropped = [service for service in unserved(homes, feeder, rules) if service in old.writers]
    if not dropped:
        return None
    return f"writers leaves out {', '.join(dropped)}, which homes on this feeder need; move them first"


def services_warning(homes: Iterable[Home], feeder: Feeder, rules: EnrolmentRules) -> str | None:
    missing = unserved(homes, feeder, rules)
    if not missing:
        return None
    return f"signals or bills will be missing until the feeder's writers list {', '.join(missing)}"


def feeder_warnings(homes: Iterable[Home], feeder: Feeder, rules: EnrolmentRules) -> list[str]:
    """What the record asks for, and its ``writers`` will not do."""
    warnings = [warning] if (warning := services_warning(homes, feeder, rules)) else []
    if feeder.network is not None and "network" not in feeder.writers:
        warnings.append("the network sets no limit until writers lists network")
    if GATEWAY not in feeder.writers and "simulator" not in feeder.writers:
        warnings.append("services will not wait for devices' readings and bids until writers lists gateway")
    return warnings


def timezone_conflict(feeder: Feeder, old: Feeder | None) -> str | None:
    if old is None or old.timezone == feeder.timezone:
        return None
    return f"a feeder's time zone cannot change from {old.timezone}, for its ledger's days follow from it"


def erasure_conflict(erasure: ErasedId, now: int) -> str | None:
    """Until services have forgotten the id, a new occupant would get the old one's row in their state."""
    if now >= erasure.forget_at:
        return None
    return f"this home is being erased; use another id, or wait until {iso(erasure.forget_at)}"


def consent_conflict(home: Home, consent: Consent | None) -> str | None:
    if consent is None or consent.given or not home.active:
        return None
    return f"the household withdrew its consent at {iso(consent.known_at)}; send it a new invitation"


def node_conflict(home: Home, feeder: Feeder) -> str | None:
    if home.connection is None or feeder.network is None:
        return None
    node = home.connection.node
    if any(known.name == node for known in feeder.network.model.nodes):
        return None
    return f"home {home.home_id} is on the unknown node {node!r}"


def home_conflict(home: Home, feeder: Feeder, rules: EnrolmentRules) -> str | None:
    """Why a home cannot be enrolled on a feeder. No device of its own keeps a home from leaving."""
    conflict = node_conflict(home, feeder)
    if conflict or not home.active:
        return conflict
    return rules.home_fault(home) or model_conflict([home], feeder)


def model_conflict(homes: Iterable[Home], feeder: Feeder) -> str | None:
    """A simulated feeder would leave out a device that has no model, and say nothing."""
    if "simulator" not in feeder.writers:
        return None
    for home in homes:
        unknown = sorted(home.devices.keys() - MODELS.keys())
        if unknown and home.active and home.feeder_id == feeder.feeder_id:
            return (
                f"home {home.home_id} is on a simulated feeder, and the simulator has no model of "
                f"{unknown[0]!r}; it has {', '.join(MODELS)}"
            )
    return None
