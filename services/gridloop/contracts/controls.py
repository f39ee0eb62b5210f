"""What households and operators set. Of those with one subject, the one that took effect last holds."""

from typing import Annotated, Literal

from msgspec import Meta

from gridloop.contracts import topics
from gridloop.contracts.added import Added
from gridloop.contracts.message import Celsius, Effective, Kilowatts, Moment, Name, Share
from gridloop.contracts.timegrid import DAY_S

Mode = Literal["active", "shadow", "released"]


class Control(Effective, frozen=True, kw_only=True):
    changed_by: str = ""

    @property
    def type(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def subject(self) -> str:
        return self.feeder_id

    @property
    def key(self) -> str:
        """A key of its own lets a tombstone erase one household's controls."""
        return f"{self.feeder_id}/{self.type}/{self.subject}"


class HomeControl(Control, frozen=True, kw_only=True):
    home_id: Name

    @property
    def subject(self) -> str:
        return self.home_id


class ComfortSetting(HomeControl, frozen=True, kw_only=True):
    """The household moved its slider: 0 saves most, 1 keeps most comfort."""

    topic = topics.CONTROLS

    comfort: Share


class OwnSetpoints(HomeControl, frozen=True, kw_only=True):
    """The household's own setpoints have changed, as its thermostat reports. Setbacks start from them."""

    topic = topics.CONTROLS

    heating_setpoint_c: Celsius
    cooling_setpoint_c: Celsius


class OptOut(HomeControl, frozen=True, kw_only=True):
    """No program acts on the home before `until`. An `until` in the past ends an opt-out."""

    topic = topics.CONTROLS

    until: Moment
    by_hand: Added[
        Annotated[bool, Meta(description="An override: someone changed a device by hand, in the home.")]
    ] = False


class Erasure(HomeControl, frozen=True, kw_only=True):
    """A home that has left is to be forgotten: its controls at once, and its id at `forget_at`."""

    topic = topics.CONTROLS

    forget_at: Annotated[Moment, Meta(description="After the last of its days has closed in the books.")]

    @property
    def forgotten_from(self) -> int:
        """Never while a decision that names the home can still hold."""
        return max(self.forget_at, self.due + 3 * DAY_S)


class OperatorLimit(Control, frozen=True, kw_only=True):
    """Takes the place of the limit in the feeder's record. Null goes back to that limit."""

    topic = topics.CONTROLS

    limit_kw: Kilowatts | None


class FeederMode(Control, frozen=True, kw_only=True):
    """In `shadow` all is decided but no device is told to act. `released` frees every home."""

    topic = topics.CONTROLS

    mode: Mode
    was_shadow: Added[
        Annotated[bool, Meta(description="Of a release, whose end then brings back `shadow`.")]
    ] = False
