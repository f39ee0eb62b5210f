"""When days that only wait for corrections leave memory."""

from gridloop.contracts.enrolment import Feeder

_FIRST_MIDNIGHTS = 3
"""The first release cannot read an archive, so an upgrade can be taken back until the third midnight."""
_FEW_OPEN_DAYS = 2
"""So few are not worth the work, and most replays have no more."""


def next_count(midnights: int) -> int:
    """The count stops where it no longer matters. An older worker drops it, and so starts it again."""
    return min(midnights + 1, _FIRST_MIDNIGHTS)


def archives(feeder: Feeder, midnights: int) -> bool:
    return midnights >= _FIRST_MIDNIGHTS and feeder.tariff.open_days > _FEW_OPEN_DAYS
