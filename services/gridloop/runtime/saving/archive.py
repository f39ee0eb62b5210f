"""A part of state that is seldom needed, kept compressed and out of memory. Nothing of it is lost."""

from typing import Self, TypeVar

import cramjam
from msgspec import Struct

from gridloop.runtime.saving.packing import pack, unpack
from gridloop.runtime.saving.scratch import OnDisk
from gridloop.runtime.saving.state import rebuild

T = TypeVar("T")


class Archived(Struct, frozen=True):
    """Keep it as an entry of a dictionary, so that it is saved once.

    The first release cannot read it, so state that holds one must be guarded.
    """

    compressed: OnDisk

    @classmethod
    def of(cls, value: Struct) -> Self:
        return cls(OnDisk(bytes(cramjam.zstd.compress(pack(value), level=1))))

    def opened(self, kind: type[T]) -> T:
        """A copy of its own, each time."""
        return rebuild(unpack(cramjam.zstd.decompress(self.compressed.read())), kind)
