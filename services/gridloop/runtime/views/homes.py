"""Where homes' histories, bills and devices lie in the views, and how to read them."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple
from zlib import crc32

from gridloop.contracts.erased import hash_id
from gridloop.runtime.views import blocks
from gridloop.runtime.views.blocks import ABOUT, GROUP_SLOTS, SLOT, VALUES
from gridloop.runtime.views.devices import DeviceRecord
from gridloop.runtime.views.layout import FILLING, PROGRESS

Read = Callable[..., Awaitable[list[dict[str, str]]]]
"""As ``Views.read``."""
Numbering = Literal["homes", "accounts"]
"""History goes by a hash of the home's id. Bills and devices go by its pseudonym, with slots of their own."""
Content = Literal["rows", "bills", "devices"]

SLOTTED = "slotted"
"""The view that names the feeders that have slots."""
_SLOT_PARTS = 16
_HASH_DIGITS = 32


class Sums(NamedTuple):
    """What the ledger holds for one account, day and kind."""

    micro_usd: int
    millionths_kwh: int


def home_key(feeder_id: str, home_id: str) -> str:
    return hash_id(feeder_id, home_id)[:_HASH_DIGITS]


def slot_views(numbering: Numbering, feeder_id: str) -> list[str]:
    """A feeder's slots are spread over several views, so that one is quick to find."""
    return [f"slots/{feeder_id}/{numbering}/{part}" for part in range(_SLOT_PARTS)]


def slot_view(numbering: Numbering, feeder_id: str, key: str) -> str:
    return f"slots/{feeder_id}/{numbering}/{crc32(key.encode()) % _SLOT_PARTS}"


def group_view(content: Content, feeder_id: str, group: int) -> str:
    return f"{content}/{feeder_id}/{group}"


async def read_history(read: Read, feeder_id: str, home_id: str) -> dict[str, list[dict[str, Any]]]:
    """By type of message and, after a slash, kind of device: the home's rows, oldest first."""
    found: dict[str, list[dict[str, Any]]] = {}
    async for keys, cells in _groups(read, "homes", "rows", feeder_id, [home_key(feeder_id, home_id)]):
        # A day is over a thousand blocks, and signals must not wait while they are unpacked.
        rows = await asyncio.to_thread(list, _rows(keys, cells))
        for _, name, heading, row in sorted(rows, key=lambda each: each[-1][ABOUT]):
            values = {"interval_start": row[ABOUT], **blocks.named_values(heading, row)}
            found.setdefault(name.rpartition("/")[0].rstrip("/"), []).append(values)
    return found


async def read_bills(read: Read, feeder_id: str, account: str) -> dict[str, Sums]:
    """By ``DAY/KIND``, in that order."""
    found = [sums async for _, sums in read_many_bills(read, feeder_id, [account])]
    return found[0] if found else {}


async def read_many_bills(
    read: Read, feeder_id: str, accounts: Iterable[str]
) -> AsyncIterator[tuple[str, dict[str, Sums]]]:
    """The accounts that have bills, in the order in which they are stored."""
    async for keys, cells in _groups(read, "accounts", "bills", feeder_id, accounts):
        for account_and_sums in (await asyncio.to_thread(_bills, keys, cells)).items():
            yield account_and_sums


def bills_in(views: Mapping[str, Mapping[str, str]], feeder_id: str, account: str) -> dict[str, Sums]:
    """As ``read_bills``, from views in memory."""
    slot = views.get(slot_view("accounts", feeder_id, account), {}).get(account)
    if slot is None:
        return {}
    cells = views.get(group_view("bills", feeder_id, int(slot) // GROUP_SLOTS), {})
    return _bills({int(slot): account}, cells).get(account, {})


async def read_devices(read: Read, feeder_id: str, accounts: Iterable[str]) -> dict[str, DeviceRecord]:
    """By ``record_name``."""
    return {
        f"{account}/{device}": DeviceRecord(row[ABOUT], *row[VALUES:])
        async for keys, cells in _groups(read, "accounts", "devices", feeder_id, accounts)
        for account, device, _, row in _rows(keys, cells)
    }


def _bills(accounts: Mapping[int, str], cells: Mapping[str, str]) -> dict[str, dict[str, Sums]]:
    found: dict[str, dict[str, Sums]] = {}
    for account, name, _, row in _rows(accounts, cells):
        found.setdefault(account, {})[name] = Sums(*row[VALUES:])
    return found


def _rows(keys: Mapping[int, str], cells: Mapping[str, str]) -> Iterator[tuple[str, str, bytes, list[int]]]:
    """Some slots' rows in a group's blocks, each after its key, its cell's name and its heading."""
    for name in sorted(cells):
        for rows, heading in blocks.unpack(cells[name]):
            for at, slot in enumerate(rows[:, SLOT].tolist()):
                if slot in keys:
                    yield keys[slot], name, heading, rows[at].tolist()


async def _groups(
    read: Read, numbering: Numbering, content: Content, feeder_id: str, keys: Iterable[str]
) -> AsyncIterator[tuple[dict[int, str], dict[str, str]]]:
    """Each group that has some of the keys: those keys by their slots, and the group's cells."""
    unread = set(keys)
    while unread:
        before, *parts = await read(PROGRESS, *{slot_view(numbering, feeder_id, key) for key in unread})
        slots = {key: int(slot) for part in parts for key, slot in part.items() if key in unread}
        groups: dict[int, dict[int, str]] = {}
        for key, slot in slots.items():
            groups.setdefault(slot // GROUP_SLOTS, {})[slot] = key
        unread = set(slots)
        for group, members in groups.items():
            progress, cells = await read(PROGRESS, group_view(content, feeder_id, group))
            if progress.get(FILLING) != before.get(FILLING):
                break  # Redis has been filled anew, and the slots may now be other homes'.
            yield members, cells
            unread.difference_update(members.values())
