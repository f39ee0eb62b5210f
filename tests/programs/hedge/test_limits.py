from datetime import date, datetime
from zoneinfo import ZoneInfo

import pytest

from gridloop.contracts.hedge import EventLimits
from gridloop.programs.hedge.limits import opening

ZONE = "America/Chicago"


def moment(local):
    return int(datetime.fromisoformat(local).replace(tzinfo=ZoneInfo(ZONE)).timestamp())


def test_seasons_begin_with_december_march_june_and_september():
    months = [f"2030-{month:02}-01" for month in range(1, 13)] + ["2031-01-01"]
    seasons = [opening(moment(first), EventLimits(), ZONE).season for first in months]
    assert [season - seasons[0] for season in seasons] == [0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4]
    assert seasons[0] == 8120  # Saved state holds this number.


def test_an_event_counts_in_the_local_day_and_season():
    before, after = (opening(moment(t), EventLimits(), ZONE) for t in ("2030-05-31 23:55", "2030-06-01"))
    assert (before.day, after.day) == (date(2030, 5, 31).toordinal(), date(2030, 6, 1).toordinal())
    assert after.season == before.season + 1


@pytest.mark.parametrize(
    ("from_hour", "to_hour", "start", "closes"),
    [
        (0, 24, "2030-08-09 14:20", "2030-08-10 14:20"),
        (13, 19, "2030-08-09 12:55", "2030-08-09 12:55"),
        (13, 19, "2030-08-09 13:00", "2030-08-09 19:00"),
        (13, 19, "2030-08-09 18:55:30", "2030-08-09 19:00"),
        (13, 19, "2030-08-09 19:05", "2030-08-09 19:05"),
        (22, 6, "2030-08-09 23:30", "2030-08-10 06:00"),
        (22, 6, "2030-08-10 05:30", "2030-08-10 06:00"),
        (22, 6, "2030-08-10 12:00", "2030-08-10 12:00"),
        (22, 6, "2030-03-09 23:00", "2030-03-10 06:00"),
        (22, 6, "2030-11-02 23:00", "2030-11-03 06:00"),
    ],
)
def test_the_allowed_hours_close_by_the_wall_clock(from_hour, to_hour, start, closes):
    limits = EventLimits(from_hour=from_hour, to_hour=to_hour)
    assert opening(moment(start), limits, ZONE).closes == moment(closes)
