"""A fingerprint of a stream of messages, by which two runs are known to have decided alike."""

from functools import lru_cache
from hashlib import sha256
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from gridloop.contracts.added import trimmed
from gridloop.contracts.message import Batch, Message
from gridloop.runtime.saving.packing import pack

_AT_ONCE = 32


class Digest:
    """A chain of hashes through the messages, in the order in which they are added."""

    def __init__(self) -> None:
        self._chain = b""
        self._waiting: list[Message] = []

    def add(self, message: Message) -> None:
        self._waiting.append(message)
        if len(self._waiting) == _AT_ONCE:
            self._chain, self._waiting = self.value(), []

    def value(self) -> bytes:
        chain = sha256(self._chain)

        def outline(array: Any) -> Any:
            if isinstance(array, np.generic):
                return array.item()
            chain.update(np.ascontiguousarray(array).data)
            return array.dtype.kind, array.shape

        chain.update(msgspec.msgpack.encode(trimmed(list(map(_brief, self._waiting))), enc_hook=outline))
        return chain.digest()


def _brief(message: Message) -> Message:
    """The same homes come in every interval, and their names are as long as all else in a message."""
    return replace(message, home_ids=_hashed(message.home_ids)) if isinstance(message, Batch) else message


@lru_cache(maxsize=256)
def _hashed(home_ids: tuple[str, ...]) -> tuple[str]:
    return (sha256(pack(home_ids)).hexdigest(),)
