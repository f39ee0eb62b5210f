"""What a program gives the monitor, which knows none by name."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from gridloop.contracts.enrolment import ProgramName
from gridloop.contracts.message import Message
from gridloop.monitor.feeder import FeederState
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.views.layout import Write


class Figure(NamedTuple):
    """One sample of a gauge, whose name gets the prefix ``gridloop_``. No label names a home."""

    name: str
    value: float | None
    """None is not shown."""
    labels: Mapping[str, str] = {}


class LastHeard(NamedTuple):
    """When a source last spoke, and how long it may be silent before the feeder counts as degraded."""

    source: str
    at: int | None
    most_s: int


class MonitorPart:
    """One instance serves all feeders, and is asked about each, whether or not it has such homes."""

    help: ClassVar[Mapping[str, str]] = {}
    """The text of each gauge that ``figures`` gives."""
    home_history_s: ClassVar[Mapping[type[Message], int]] = {}
    """Its batches of which a home's history keeps less than the usual day."""
    sheds: ClassVar[tuple[ProgramName, ...]] = ()
    """Its own name, if an event or a lower limit makes its homes' heating and cooling wait within minutes."""

    def figures(self, feeder: FeederState, roster: Roster, now: int) -> Iterable[Figure]:
        """A feeder's gauges. The label ``feeder`` is added."""
        return ()

    def latest_data(self, feeder: FeederState, roster: Roster) -> Mapping[str, int]:
        """By kind, the moment from which ``data_age_seconds`` counts."""
        return {}

    def last_heard(self, feeder: FeederState, roster: Roster) -> Iterable[LastHeard]:
        """Its services whose silence the operator must be told of."""
        return ()

    def live_status(self, feeder: FeederState, now: int) -> Mapping[str, Any]:
        """Its keys in the ``live`` part of a feeder's status."""
        return {}

    def history(self, message: Message) -> Mapping[str, float | None]:
        """By series, what a message adds to its feeder's history at its ``interval_start``."""
        return {}

    def plan_end(self, message: Message) -> int | None:
        """The end of a plan for a whole day. Two days' plans are kept, for one comes while another holds."""
        return None

    def fold(self, messages: Sequence[Message], now: int) -> Iterable[Write]:
        """Writes of its own, from messages of all types. A repeat must change nothing."""
        return ()

    def restore(self, feeder_id: str, name: str, cell: str) -> bool:
        """Take back a cell that ``fold`` wrote to a feeder's latest view. False if it is another's."""
        return False
