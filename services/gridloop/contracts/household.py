"""What a household has agreed to and chosen, and the invitations by which it signs in."""

import hashlib
from typing import Annotated

from msgspec import Meta
from msgspec.structs import replace

from gridloop.contracts import topics
from gridloop.contracts.controls import HomeControl
from gridloop.contracts.credentials import ALL_FEEDERS, ClientId
from gridloop.contracts.enrolment import Hvac
from gridloop.contracts.message import Message, Moment, Name

Sha256 = Annotated[str, Meta(pattern=r"^[0-9a-f]{64}(?!\n)$", max_length=64)]
RoomCelsius = Annotated[float, Meta(ge=4, le=38)]
LEAST_GAP_C = 1.0
"""Between heating and cooling, as in a home's record."""


def sha256(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


class Consent(HomeControl, frozen=True, kw_only=True):
    """The household agreed to its program's terms, or withdrew. No program acts on a home that withdrew."""

    topic = topics.CONTROLS

    given: bool
    terms_id: Annotated[Sha256 | None, Meta(description="Of the words, which stand in the audit.")] = None


class Temperatures(HomeControl, frozen=True, kw_only=True):
    """The household's own limits and setpoints. They go before those in the home's record."""

    topic = topics.CONTROLS

    min_temperature_c: RoomCelsius
    max_temperature_c: RoomCelsius
    heating_setpoint_c: Annotated[RoomCelsius | None, Meta(description="Null: the record's.")] = None
    cooling_setpoint_c: Annotated[RoomCelsius | None, Meta(description="Null: the record's.")] = None

    def fault(self) -> str | None:
        if self.max_temperature_c - self.min_temperature_c < LEAST_GAP_C - 1e-9:
            return "max_temperature_c must be at least 1 °C above min_temperature_c"
        heating_c, cooling_c = self.heating_setpoint_c, self.cooling_setpoint_c
        if heating_c is None and cooling_c is None:
            return None
        if heating_c is None or cooling_c is None:
            return "give both heating_setpoint_c and cooling_setpoint_c, or neither"
        if cooling_c - heating_c < LEAST_GAP_C - 1e-9:
            return "cooling_setpoint_c must be at least 1 °C above heating_setpoint_c"
        if self.min_temperature_c > heating_c:
            return "min_temperature_c is above heating_setpoint_c"
        if self.max_temperature_c < cooling_c:
            return "max_temperature_c is below cooling_setpoint_c"
        return None

    def applied_to(self, hvac: Hvac) -> Hvac:
        """A setpoint of the record that lies outside the household's limits is moved inside them."""
        lowest_c, highest_c = self.min_temperature_c, self.max_temperature_c
        heating_c = self.heating_setpoint_c or hvac.heating_setpoint_c
        cooling_c = self.cooling_setpoint_c or hvac.cooling_setpoint_c
        return replace(
            hvac,
            min_temperature_c=lowest_c,
            max_temperature_c=highest_c,
            heating_setpoint_c=min(max(heating_c, lowest_c), highest_c - LEAST_GAP_C),
            cooling_setpoint_c=max(min(cooling_c, highest_c), lowest_c + LEAST_GAP_C),
        )


class Invitation(Message, frozen=True, kw_only=True):
    """A link that signs one browser in to a home, once. Its `feeder_id` is `*`, as a credential's is."""

    topic = topics.CREDENTIALS

    secret_hash: Annotated[Sha256, Meta(description="Of the link's 256 random bits.")]
    on_feeder: Name
    home_id: Name
    account: Annotated[Name, Meta(description="The home's pseudonym, so that no later occupant's is opened.")]
    expires_at: Annotated[Moment, Meta(description="In real time, also under a fast clock.")]
    shared_by: Annotated[
        ClientId | None, Meta(description="The household's own client that made it. Null: an operator did.")
    ] = None
    enrols: Annotated[bool, Meta(description="The home was not active, and consent will make it so.")] = False

    @property
    def key(self) -> str:
        """No client's id holds a slash."""
        return f"invitation/{self.secret_hash}"

    def fault(self) -> str | None:
        return None if self.feeder_id == ALL_FEEDERS else f"its feeder_id is always {ALL_FEEDERS!r}"


class InvitationClaim(Message, frozen=True, kw_only=True):
    """A browser asked to use an invitation. Of several, the first on the topic has it."""

    topic = topics.CREDENTIALS

    secret_hash: Annotated[Sha256, Meta(description="The invitation's.")]
    client_id: Annotated[ClientId, Meta(description="The sign-in that it is to become.")]
    attempt_hash: Annotated[Sha256, Meta(description="By it, the same browser can ask again.")]
    claimed_at: Annotated[Moment, Meta(description="In real time.")]

    @property
    def key(self) -> str:
        """Each claim has its own and is written once, so compaction never changes which is first."""
        return f"invitation/{self.secret_hash}/{self.client_id}"

    def fault(self) -> str | None:
        return None if self.feeder_id == ALL_FEEDERS else f"its feeder_id is always {ALL_FEEDERS!r}"
