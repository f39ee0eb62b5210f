"""Which partitions a monitor reads, and the fleet's totals over all monitors' partitions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from msgspec import Struct

from gridloop.runtime.kafka.broker import partition_of


class Share(NamedTuple):
    """The usual one is everything."""

    own: tuple[int, ...] = (0,)
    partitions: int = 1

    @classmethod
    def among(cls, monitors: Sequence[str], name: str, partitions: int) -> "Share":
        """Monitors that see the same names deal the partitions out alike. One too many stands by."""
        return cls(tuple(range(sorted(monitors).index(name), partitions, len(monitors))), partitions)

    def partition_of(self, feeder_id: str) -> int:
        return partition_of(feeder_id.encode(), self.partitions)

    def has(self, feeder_id: str) -> bool:
        return self.partition_of(feeder_id) in self.own

    def others(self) -> list[int]:
        return [number for number in range(self.partitions) if number not in self.own]


class Subtotal(Struct):
    """Of one partition's feeders."""

    at: int
    """The time of the monitor that worked it out."""
    sums: dict[str, int | float]


def no_sums() -> dict[str, float]:
    return {"load_kw": 0.0, "limit_kw": 0.0, "homes": 0, "feeders_over_limit": 0, "margin_usd": 0.0}


def added(parts: Iterable[Mapping[str, float]]) -> dict[str, float]:
    total = no_sums()
    for sums in parts:
        for name in total:
            total[name] += sums.get(name, 0)
    return total
