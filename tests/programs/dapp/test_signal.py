import pytest

from gridloop.contracts.dapp import DappSettings
from tests.rosters import power_profiles, roster
from tests.signals.homes import NOON, told

DAPP = {"program": "dapp"}


def test_a_home_gets_its_own_limit_for_the_present_slot_and_the_low_price():
    limits = power_profiles(NOON, {"c": [1, 2.5], "b": [3, 4], "a": [5, 6]}, step_s=1800)
    first, other, third = told(roster(DAPP, {"program": "flat"}, DAPP), limits, now=NOON + 1800)
    assert (first.limit_kw, other.limit_kw, third.limit_kw) == (6, None, 2.5)
    assert (third.price_usd_mwh, third.expires_at) == (pytest.approx(54), NOON + 3600)
    assert third.reason == (
        "Until 1:00 PM, you pay 5.4 cents a kWh for an average of up to 2.5 kW, "
        "and 12.0 cents only for what you use above that."
    )


def test_a_later_profile_takes_over_when_it_begins():
    profiles = power_profiles(NOON, {"a": [1, 2]}), power_profiles(NOON + 3600, {"a": [7]})
    limits = [told(roster(DAPP), *profiles, now=NOON + s)[0].limit_kw for s in (-1, 0, 3599, 3600)]
    assert limits == [None, 1, 1, 7]


def test_time_of_use_gives_the_hours_price_and_no_limit():
    """From 17:00 the price is 8.00 / 2.25 of the flat rate."""
    homes = roster(DAPP, {"program": "flat"}, dapp=DappSettings(pricing="time_of_use"))
    own, other = told(homes, now=NOON + 5 * 3600 + 754)
    assert (own.price_usd_mwh, own.limit_kw) == (pytest.approx(213.333333), None)
    assert (own.expires_at, own.reason) == (NOON + 6 * 3600, "Until 6:00 PM, energy costs 21.3 cents a kWh.")
    assert other.price_usd_mwh is None
