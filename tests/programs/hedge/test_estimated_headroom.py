from gridloop.contracts.load_estimate import LoadEstimate
from gridloop.programs.hedge.headroom import Headroom

START = 1_912_532_400


def follow(headroom, first, power_kw, unreported_kw, learned):
    """Two hours of estimates with a margin of 10 kW. Returns the moment after them."""
    for start in range(first, first + 7200, 300):
        header = {"writer": "forecast", "known_at": start + 300, "interval_start": start}
        sizes = {"power_kw": power_kw, "unreported_kw": unreported_kw, "margin_kw": 10.0}
        headroom.take_estimate(LoadEstimate(**header, **sizes, learned=learned))
    return first + 7200


def test_a_guess_counts_toward_the_limit_but_is_not_remembered_as_a_peak():
    headroom = Headroom()
    now = follow(headroom, START, 200 + 80.0, 80.0, learned=False)
    now = follow(headroom, now, 100 + 80.0, 80.0, learned=False)
    assert headroom.room_kw(now, None) == (200 - 100) / 2
    assert headroom.room_kw(now, 250.0) == (250 - 10 - 180) / 2
    now = follow(headroom, now, 100 + 30.0, 30.0, learned=True)
    assert headroom.room_kw(now, None) == (230 - 130) / 2


def test_thermostats_that_take_setpoints_get_the_same_room_from_a_head_as_from_their_reports():
    head, reports = Headroom(), Headroom()
    for number, power_kw in enumerate([300.0] * 12 + [170.0, 230.0, 200.0]):
        start = START + 300 * number
        head.take(start, power_kw)
        header = {"writer": "forecast", "known_at": start + 300, "interval_start": start}
        sizes = {"power_kw": 200.0 if number == 14 else 300.0, "unreported_kw": 50.0, "margin_kw": 40.0}
        reports.take_estimate(LoadEstimate(**header, **sizes, learned=True, report_s=900))
    now = START + 4500
    for headroom in (head, reports):
        assert headroom.room_for_setpoints_kw(now, None, released_kw=0.0) == 100
        assert headroom.room_for_setpoints_kw(now, None, released_kw=40.0) < 100
        assert headroom.room_for_setpoints_kw(now + 300, None, released_kw=0.0) == 0
