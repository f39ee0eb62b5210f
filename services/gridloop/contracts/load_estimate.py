"""A feeder's load where no meter at its head reports: as estimated, and as the simulator knows it."""

from collections.abc import Iterable, Iterator
from typing import Annotated

from msgspec import Meta

from gridloop.contracts import topics
from gridloop.contracts.added import Added
from gridloop.contracts.arrays import Floats
from gridloop.contracts.message import Batch, IntervalStart, Kilowatts, Message
from gridloop.contracts.readings import FeederReading

MARGIN_DEVIATIONS = 1.645
"""An estimate's margin, in standard deviations of its error."""
Power = Annotated[float, Meta(ge=-1e12, le=1e12)]


class LoadEstimate(Message, frozen=True, kw_only=True):
    """An estimate of the enrolled homes' mean power in the last interval, in place of the head's reading."""

    topic = topics.FORECASTS

    interval_start: IntervalStart
    power_kw: Power
    margin_kw: Annotated[Kilowatts, Meta(description="The load is to be under the sum 19 times in 20.")]
    unreported_kw: Annotated[Power, Meta(description="The part of `power_kw` that no device reported.")]
    learned: Annotated[
        bool, Meta(description="False until meters have been read. That part is then a cautious guess.")
    ]
    report_s: Annotated[int, Meta(ge=300, le=3600, description="How often the slowest devices report.")] = 300
    unreported_margin_kw: Added[
        Annotated[
            Kilowatts | None, Meta(description="Of that part alone, where it is less than the whole's.")
        ]
    ] = None

    @property
    def margin_without_swings_kw(self) -> float:
        """The margin of ``unreported_kw``, for those who allow for the devices' swings themselves."""
        return self.margin_kw if self.unreported_margin_kw is None else self.unreported_margin_kw


class SimulatedLoad(Batch, frozen=True, kw_only=True):
    """What simulated homes truly used, where meters do not say so at once. It is for a replay's figures."""

    topic = topics.METER_READINGS

    interval_start: IntervalStart
    energy_kwh: Floats
    feeder_kw: Annotated[Power, Meta(description="Of all the feeder's homes, not only these.")]


def cautious_loads(messages: Iterable[Message]) -> Iterator[FeederReading]:
    """The head's readings, and each estimate as a reading at the top of its margin."""
    for message in messages:
        if type(message) is FeederReading:
            yield message
        elif type(message) is LoadEstimate:
            yield FeederReading(
                writer=message.writer,
                known_at=message.known_at,
                feeder_id=message.feeder_id,
                interval_start=message.interval_start,
                power_kw=message.power_kw + message.margin_kw,
            )
