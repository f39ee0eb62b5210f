"""State as named blocks of bytes, of which a save returns only those that changed.

State is a tree of structs, dictionaries, lists, numbers and arrays. Each mutable struct and each entry of a
dictionary is a piece of its own, cut into blocks that fit in a Kafka message. An entry that is a frozen
struct is encoded once and then known by its identity, so bulky history belongs in such entries, and their
arrays must never be changed in place. So is an entry that is a read-only array.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from hashlib import sha256
from typing import Any, Self, TypeVar

import msgspec
import numpy as np

from gridloop.contracts.added import trimmed
from gridloop.contracts.errors import InputError
from gridloop.runtime.saving.packing import pack, unpack

FIRST_FORMAT = 1
"""Every release reads it. A worker drops the pieces and fields that it does not know."""
GUARDED_FORMAT = 2
"""The same layout, with something in it that must not be dropped, so the first release refuses it."""
BLOCK_BYTES = 256 * 1024

Path = tuple[str | int, ...]
T = TypeVar("T")


class SavedOnce(msgspec.Struct, frozen=True):
    """A large field of a mutable struct that is treated as a dictionary's frozen entry is."""


class Condensed(msgspec.Struct, frozen=True):
    """An entry of a dictionary that is saved in a form of its own, and so must be revived as it is loaded."""

    def condensed(self) -> Any:
        raise NotImplementedError

    @classmethod
    def expanded(cls, saved: Any) -> Self:
        raise NotImplementedError


@dataclass(frozen=True)
class _Saved:
    frozen_value: object
    digests: tuple[bytes, ...]


class Snapshots:
    """Remembers what has been saved. If a save is then not stored, start again from what is."""

    def __init__(self) -> None:
        self._saved: dict[Path, _Saved] = {}

    def save(self, state: Mapping[str, Any], state_format: int = FIRST_FORMAT) -> dict[str, bytes | None]:
        """The blocks that changed since the last save or load. None stands for one that is gone."""
        changes: dict[str, bytes | None] = {}
        before, self._saved = self._saved, {}
        for path, value in _pieces((), {"format": state_format, **state}):
            old = before.pop(path, None)
            if old is not None and old.frozen_value is value and value is not None:
                self._saved[path] = old
                continue
            data = pack(trimmed(value.condensed() if isinstance(value, Condensed) else value))
            blocks = [data[at : at + BLOCK_BYTES] for at in range(0, len(data), BLOCK_BYTES)]
            digests = tuple(sha256(block).digest() for block in blocks)
            known = old.digests if old else ()
            for number in range(max(len(blocks), len(known))):
                if digests[number : number + 1] != known[number : number + 1]:
                    changes[_name(path, number)] = blocks[number] if number < len(blocks) else None
            self._saved[path] = _Saved(value if is_frozen(value) else None, digests)
        for path, gone in before.items():
            changes.update((_name(path, number), None) for number in range(len(gone.digests)))
        return changes

    def load(
        self, blocks: Mapping[str, bytes], revive: Callable[[Path, Any], Any] = lambda _, piece: piece
    ) -> dict[str, Any]:
        """The saved tree as plain values, whose parts ``rebuild`` gives their types back.

        ``revive`` may give a piece its type at once, which spares holding all of its kind as plain values.
        """
        pieces: dict[Path, dict[int, bytes]] = {}
        for name, block in blocks.items():
            *steps, number = json.loads(name)
            pieces.setdefault(tuple(steps), {})[number] = block
        if not pieces:
            return {}
        found = unpack(pieces[("format",)][0]) if ("format",) in pieces else None
        if found not in (FIRST_FORMAT, GUARDED_FORMAT):
            raise InputError(f"saved state has format {found}; this release reads up to {GUARDED_FORMAT}")
        tree: dict[Any, Any] = {}
        for path in sorted(pieces, key=len):
            ordered = [block for _, block in sorted(pieces[path].items())]
            value = revive(path, unpack(b"".join(ordered)))
            digests = tuple(sha256(block).digest() for block in ordered)
            self._saved[path] = _Saved(value if is_frozen(value) else None, digests)
            parent = tree
            for step in path[:-1]:
                parent = parent[step]
            parent[path[-1]] = value
        del tree["format"]
        return tree


def rebuild(saved: Any, kind: type[T]) -> T:
    if issubclass(kind, Condensed):
        return kind.expanded(saved)
    try:
        return msgspec.convert(saved, kind, dec_hook=lambda _, array: array)
    except msgspec.ValidationError as error:
        raise InputError(
            f"saved state does not fit {kind.__name__}; is it of a later release? {error}"
        ) from None


def _name(path: Path, number: int) -> str:
    return json.dumps([*path, number], separators=(",", ":"))


def is_frozen(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.flags.owndata and not value.flags.writeable
    return isinstance(value, msgspec.Struct) and value.__struct_config__.frozen


def _is_own_piece(part: object) -> bool:
    """Whether a field of a mutable struct is saved apart from the others."""
    if isinstance(part, msgspec.Struct):
        return isinstance(part, SavedOnce) or not is_frozen(part)
    return isinstance(part, dict) and bool(part)


def _pieces(path: Path, entries: Mapping[Any, Any]) -> Iterator[tuple[Path, Any]]:
    for key, value in entries.items():
        if isinstance(value, dict):
            # Its keys are saved in order, for a restored dictionary must be walked as the first one was.
            yield (*path, key), dict.fromkeys(value)
            yield from _pieces((*path, key), value)
        elif isinstance(value, msgspec.Struct) and not is_frozen(value):
            fields = msgspec.structs.asdict(value)
            nested = {name: part for name, part in fields.items() if _is_own_piece(part)}
            yield (*path, key), {name: part for name, part in fields.items() if name not in nested}
            yield from _pieces((*path, key), nested)
        else:
            yield (*path, key), value
