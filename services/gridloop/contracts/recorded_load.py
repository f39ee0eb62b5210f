"""What real homes used, as a replay plays it to the simulator."""

from typing import Annotated

from msgspec import Meta

from gridloop.contracts import topics
from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.message import Message, Name


class RecordedLoad(Message, frozen=True, kw_only=True):
    """Homes' mean power from `known_at` until the next such message. Only the simulator uses it.

    Like the weather, it comes from outside and is the same for every run, so it shares that topic.
    """

    topic = topics.WEATHER

    recording: Annotated[Name, Meta(description="It is for the feeders whose `simulation` names this.")]
    home_ids: tuple[str, ...]
    power_kw: Annotated[Floats, Meta(description="At the meter. Export is negative.")]
    hvac_kw: Annotated[
        Floats, Meta(description="The part that is taken for heating, or minus that for cooling.")
    ]
    least_kw: Annotated[Floats, Meta(description="No program takes the meter below this.")]
    read: Annotated[Bools, Meta(description="False in a gap of the meter's readings.")]

    @property
    def key(self) -> str:
        return self.recording

    @property
    def subject(self) -> str:
        return self.home_ids[0] if self.home_ids else ""

    def fault(self) -> str | None:
        columns = (self.power_kw, self.hvac_kw, self.least_kw, self.read)
        if any(column.shape != (len(self.home_ids),) for column in columns):
            return "each array needs one value for each of home_ids"
        return None
