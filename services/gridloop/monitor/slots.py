"""The numbers under which a feeder's homes or accounts stand in the views' blocks."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import repeat

import numpy as np

from gridloop.contracts.arrays import Ints
from gridloop.runtime.views import homes
from gridloop.runtime.views.blocks import GROUP_SLOTS
from gridloop.runtime.views.layout import Write

NONE = -1


def look_up(numbers: Mapping[str, int], keys: Sequence[str]) -> Ints:
    """``NONE`` for a key that has no number."""
    return np.fromiter(map(numbers.get, keys, repeat(NONE)), dtype=np.int64, count=len(keys))


class Slots:
    """They are given out in turn, after those that the views hold, and by the feeder's one monitor."""

    def __init__(
        self, numbering: homes.Numbering, feeder_id: str, views: Iterable[Mapping[str, str]] = ()
    ) -> None:
        self.feeder_id = feeder_id
        self._numbering = numbering
        self.by_key = {key: int(slot) for cells in views for key, slot in cells.items()}
        self.end = max(self.by_key.values(), default=NONE) + 1
        """No slot is this high."""

    def groups(self) -> range:
        return range(-(-self.end // GROUP_SLOTS))

    def give(self, keys: Sequence[str]) -> tuple[Ints, list[Write]]:
        """The keys' slots, and the writes of the new ones, which must go before any row in them."""
        slots, writes = look_up(self.by_key, keys), []
        for at in np.flatnonzero(slots == NONE).tolist():
            key = keys[at]
            if key not in self.by_key:
                if not self.end:
                    writes.append(Write("put", homes.SLOTTED, self.feeder_id))
                writes.append(Write("put", self._view(key), key, str(self.end)))
                self.by_key[key] = self.end
                self.end += 1
            slots[at] = self.by_key[key]
        return slots, writes

    def erase(self, key: str, content: homes.Content) -> list[Write]:
        if (slot := self.by_key.get(key)) is None:
            return []
        return [
            Write("erase_rows", homes.group_view(content, self.feeder_id, slot // GROUP_SLOTS), str(slot))
        ]

    def take_back(self, key: str) -> list[Write]:
        """Once its rows are erased."""
        return [] if self.by_key.pop(key, None) is None else [Write("remove", self._view(key), key)]

    def _view(self, key: str) -> str:
        return homes.slot_view(self._numbering, self.feeder_id, key)
