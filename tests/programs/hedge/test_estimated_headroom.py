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
