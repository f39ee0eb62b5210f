"""Green is interrupted above 50 USD/MWh, yellow above 100, and red at no price."""

import pytest

from tests.rosters import roster, service_levels, subscriber
from tests.signals.homes import NOON, told

ALL_COLORS = subscriber(green=1, yellow=2, red=4)
FULL, DEAR = "the neighborhood's line is full", "power is expensive"


def test_a_subscriber_may_use_the_power_of_its_served_strips_and_nobody_else_is_limited():
    homes = roster(ALL_COLORS, subscriber(green=3), {"program": "priority"}, ALL_COLORS | {"program": "flat"})
    signals = told(homes, service_levels(NOON), service_levels(NOON, green=0))
    assert [signal.limit_kw for signal in signals] == [6, 0, None, None]
    assert [signal.expires_at for signal in signals] == [NOON + 450, NOON + 450, None, None]
    colors = [{"green": False, "yellow": True, "red": True}, {"green": False}, {}, {}]
    assert [signal.colors for signal in signals] == colors


def test_homes_take_turns_when_only_a_share_of_a_color_is_served():
    starts = range(NOON, NOON + 23 * 300, 300)
    homes = roster(subscriber(green=1))
    served = [told(homes, service_levels(start, green=0.5), now=start)[0].limit_kw for start in starts]
    assert sum(served) in (11, 12)


@pytest.mark.parametrize(
    ("served", "price_usd_mwh", "words"),
    [
        ((1, 1, 1), 40, "All your strips are on: you can use 7.0 kW"),
        ((0, 1, 1), 51, f"Your green strip is off, because {DEAR}: you can use 6.0 kW"),
        ((0, 1, 1), 50, f"Your green strip is off, because {FULL}: you can use 6.0 kW"),
        ((0, 1, 1), None, f"Your green strip is off, because {FULL}: you can use 6.0 kW"),
        ((0, 0, 1), 70, f"Your green and yellow strips are off, because {FULL}: you can use 4.0 kW"),
        ((0, 0, 0), 900, f"Your green, yellow and red strips are off, because {FULL}: you can use 0.0 kW"),
    ],
)
def test_the_household_is_told_which_strips_are_off_and_why(served, price_usd_mwh, words):
    (signal,) = told(roster(ALL_COLORS), service_levels(NOON, *served, price_usd_mwh))
    assert signal.reason.removesuffix(" You pay by your strips.") == (
        f"{words}. On so far in this contract period: "
        "green 65% (promised 60%), yellow 90% (promised 85%), red 100% (promised 99%)."
    )


def test_the_household_hears_only_of_its_own_colors_and_credits():
    homes = roster(ALL_COLORS, subscriber(red=2, hours={"red": 4}))
    assert told(homes, service_levels(NOON, green=0))[1].reason.removesuffix(" You pay by your strips.") == (
        "All your strips are on: you can use 2.0 kW, while today's credits last. "
        "On so far in this contract period: red 100% (promised 99%)."
    )
