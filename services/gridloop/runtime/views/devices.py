"""Device health: what the monitor keeps of each device, and the state that follows from it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, NamedTuple, get_args
from zlib import crc32

import msgspec
from msgspec import Struct

from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.timegrid import DAY_S, HOUR_S
from gridloop.runtime.views.layout import Write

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
"""The view whose cell ``at`` has the monitor's time. Without it, a stopped monitor would silence everyone."""
_PARTS = 16


class DeviceRecord(Struct, frozen=True, array_like=True, gc=False):
    reported_until: int
    """The end of the last interval that it reported."""
    period_s: int
    lapses: int = 0
    """A bit for each of the last checks against its signal, set where it failed. The lowest is the latest."""
    lapsed_at: int = 0

    def after(self, reported_until: int, period_s: int, lapsed: bool | None) -> "DeviceRecord":
        """With a later reading. ``lapsed`` is None if nothing was asked that the reading could show."""
        lapses = self.lapses if reported_until < self.lapsed_at + DAY_S else 0
        if lapsed is not None:
            lapses = (lapses << 1 | lapsed) % 2**CHECKS_KEPT
        return DeviceRecord(reported_until, period_s, lapses, reported_until if lapsed else self.lapsed_at)

    def state(self, device: str, now: int) -> State:
        patience_s = METER_SILENT_AFTER_S if device == METER else SILENT_AFTER_PERIODS * self.period_s
        if now > self.reported_until + patience_s:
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


def states_of(
    home: Home, feeder: Feeder, records: Records, *, signalled: bool, now: int
) -> Iterator[DeviceState]:
    """A device that has never reported counts only if it is needed: for signals, or as a meter for bills."""
    enrolled_at = max(home.known_at, home.due)
    for device in dict.fromkeys((*kinds_of(home), METER)):
        if record := records.get(record_name(home, device)):
            yield DeviceState(device, record.state(device, now), record)
        elif "settlement" in feeder.writers if device == METER else signalled and not home.left_alone:
            patience_s = METER_SILENT_AFTER_S if device == METER else FIRST_READING_WITHIN_S
            yield DeviceState(device, "silent" if now > enrolled_at + patience_s else "awaited", None)


def count_states(devices: Iterable[DeviceState]) -> dict[str, dict[State, int]]:
    """By kind of device, how many are in each state."""
    counts: dict[str, dict[State, int]] = {}
    for device, state, _ in devices:
        if device not in counts:
            counts[device] = dict.fromkeys(STATES, 0)
        counts[device][state] += 1
    return counts


def feeder_devices(feeder_id: str) -> list[str]:
    """A feeder's records are spread over several views, so that one home's are quick to read."""
    return [f"devices/{feeder_id}/{part}" for part in range(_PARTS)]


def home_devices(home: Home) -> str:
    return f"devices/{home.feeder_id}/{crc32(home.account.encode()) % _PARTS}"


def write_of(home: Home, device: str, record: DeviceRecord | None) -> Write:
    """None blanks the cell."""
    cell = "" if record is None else f"|{msgspec.json.encode(record).decode()}"
    return Write("put", home_devices(home), record_name(home, device), cell)


def records_in(views: Iterable[Mapping[str, str]]) -> dict[str, DeviceRecord]:
    decode = msgspec.json.Decoder(DeviceRecord).decode
    return {name: decode(cell.removeprefix("|")) for cells in views for name, cell in cells.items() if cell}
