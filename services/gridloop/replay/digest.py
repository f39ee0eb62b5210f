"""A fingerprint of a stream of messages, by which two runs are known to have decided alike."""

from functools import lru_cache
from hashlib import sha256

from msgspec.structs import replace

from gridloop.contracts.message import Batch, Message
from gridloop.runtime.packing import pack

_AT_ONCE = 16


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
        brief = [
            replace(m, home_ids=_brief(m.home_ids)) if isinstance(m, Batch) else m for m in self._waiting
        ]
        chain = sha256(self._chain)
        chain.update(pack(brief))
        return chain.digest()


@lru_cache(maxsize=256)
def _brief(home_ids: tuple[str, ...]) -> tuple[str]:
    """The same homes come in every interval, and their names are as long as all else in a message."""
    return (sha256(pack(home_ids)).hexdigest(),)
