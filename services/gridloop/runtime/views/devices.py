"""Device health: what the monitor keeps of each device, and the state that follows from it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple, get_args

from msgspec import Struct

from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.timegrid import DAY_S, HOUR_S

State = Literal["reporting", "not_following", "silent", "awaited"]
STATES: tuple[State, ...] = get_args(State)
METER = "meter"

SILENT_AFTER_PERIODS = 3
METER_SILENT_AFTER_S = 4 * DAY_S
"""A day's readings normally come together, up to two days after it has ended."""
FIRST_READING_WITHIN_S = HOUR_S
CHECKS_KEPT = 12
LAPSES_OF_NOT_FOLLOWING = 3

CHECKED = "devices-checked"
"""The view whose cell ``at`` has the monitors' time. Without it, a stopped one would silence devices."""


class DeviceRecord(Struct, frozen=True, gc=False):
    reported_until: int
    """The end of the last interval that it reported."""
    period_s: int
    lapses: int = 0
    """A bit for each of the last checks against its signal, set where it failed. The lowest is the latest."""
    lapsed_at: int = 0

    def state(self, device: str, now: int) -> State:
        if now > self.reported_until + patience_s(device, self.period_s):
            return "silent"
        return "not_following" if self.lapses.bit_count() >= LAPSES_OF_NOT_FOLLOWING else "reporting"


Records = Mapping[str, DeviceRecord]
"""By ``record_name``."""


class DeviceState(NamedTuple):
    device: str
    state: State
    record: DeviceRecord | None


def record_name(home: Home, device: str) -> str:
    """It goes by the pseudonym, so the view names no home, and a new occupant starts afresh."""
    return f"{home.account}/{device}"


def kinds_of(home: Home) -> list[str]:
    return [*(["hvac"] if home.hvac else []), *home.devices]


def watched_kinds(home: Home) -> Iterable[str]:
    return dict.fromkeys((*kinds_of(home), METER))


def enrolled_at(home: Home) -> int:
    return max(home.known_at, home.due)


def is_needed(device: str, home: Home, feeder: Feeder, *, signalled: bool) -> bool:
    """For signals, or as a meter for bills."""
    return "settlement" in feeder.writers if device == METER else signalled and not home.left_alone


def patience_s(device: str, period_s: Any) -> Any:
    """How long after its last reading a device is silent. ``period_s`` may be an array."""
    return METER_SILENT_AFTER_S if device == METER else SILENT_AFTER_PERIODS * period_s


def first_patience_s(device: str) -> int:
    """How long after its enrolment a device is silent, if it has never reported."""
    return METER_SILENT_AFTER_S if device == METER else FIRST_READING_WITHIN_S


def states_of(
    home: Home, feeder: Feeder, records: Records, *, signalled: bool, now: int
) -> Iterator[DeviceState]:
    """A device that has never reported counts only if it is needed."""
    for device in watched_kinds(home):
        if record := records.get(record_name(home, device)):
            yield DeviceState(device, record.state(device, now), record)
        elif is_needed(device, home, feeder, signalled=signalled):
            overdue = now > enrolled_at(home) + first_patience_s(device)
            yield DeviceState(device, "silent" if overdue else "awaited", None)


def count_states(devices: Iterable[DeviceState]) -> dict[str, dict[State, int]]:
    """By kind of device, how many are in each state."""
    counts: dict[str, dict[State, int]] = {}
    for device, state, _ in devices:
        if device not in counts:
            counts[device] = dict.fromkeys(STATES, 0)
        counts[device][state] += 1
    return counts
