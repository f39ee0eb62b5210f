"""What households and operators set. Of those with one subject, the one that took effect last holds."""

from typing import Literal

from gridloop.contracts import topics
from gridloop.contracts.message import Effective, Kilowatts, Moment, Name, Share

Mode = Literal["active", "shadow", "released"]


class Control(Effective, frozen=True, kw_only=True):
    changed_by: str = ""


class HomeControl(Control, frozen=True, kw_only=True):
    home_id: Name

    @property
    def subject(self) -> str:
        return self.home_id


class ComfortSetting(HomeControl, frozen=True, kw_only=True):
    """The household moved its slider: 0 saves most, 1 keeps most comfort."""

    topic = topics.CONTROLS

    comfort: Share


class OptOut(HomeControl, frozen=True, kw_only=True):
    """No program acts on the home before `until`. An `until` in the past ends an opt-out."""

    topic = topics.CONTROLS

    until: Moment


class OperatorLimit(Control, frozen=True, kw_only=True):
    """Takes the place of the limit in the feeder's record. Null goes back to that limit."""

    topic = topics.CONTROLS

    limit_kw: Kilowatts | None


class FeederMode(Control, frozen=True, kw_only=True):
    """In `shadow` all is decided but no device is told to act. `released` frees every home."""

    topic = topics.CONTROLS

    mode: Mode
