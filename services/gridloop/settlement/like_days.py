"""What a baseline needs, which dispatch must know too: without it, a control group is held back."""

from collections.abc import Iterator
from datetime import date, timedelta

LIKE_DAYS = 10
LOOKBACK_DAYS = 60

_DATED_HOLIDAYS = ((1, 1), (7, 4), (12, 25))
# The month, the weekday and the earliest date of Memorial Day, Labor Day and Thanksgiving.
_MOVING_HOLIDAYS = ((5, 0, 25), (9, 0, 1), (11, 3, 22))


def is_workday(day: date) -> bool:
    """Monday to Friday, less NERC's six holidays. One that falls on a Sunday is kept on the Monday."""
    weekday = day.weekday()
    dated = (day.month, day.day) in _DATED_HOLIDAYS
    moved = weekday == 0 and (day.month, day.day - 1) in _DATED_HOLIDAYS
    moving = any((day.month, weekday) == (m, w) and 0 <= day.day - d < 7 for m, w, d in _MOVING_HOLIDAYS)
    return weekday < 5 and not (dated or moved or moving)


def days_like(day: date) -> Iterator[date]:
    """Earlier days of the same kind, the latest first."""
    earlier = (day - timedelta(back) for back in range(1, LOOKBACK_DAYS + 1))
    return (each for each in earlier if is_workday(each) == is_workday(day))
