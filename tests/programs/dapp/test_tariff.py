"""At a flat rate of 100 USD/MWh, a kWh costs 0.09 USD up to the limit and 0.20 above, and sells for 0.05."""

import pytest

from gridloop.contracts.dapp import DappSettings
from gridloop.contracts.enrolment import Tariff
from gridloop.programs.dapp.tariff import charges
from tests.rosters import power_profiles, roster
from tests.settlement.days import Bill, about, at, make_day

BOUGHT = "energy", "energy_revenue"
SOLD = "energy", "export_credits"
ABOVE = "above_limit", "above_limit_revenue"
DAPP = {"program": "dapp"}


def bill(meter_kwh, *profiles, exempt=None, **settings):
    feeder = {"tariff": Tariff(flat_rate_usd_mwh=100), "dapp": DappSettings(**settings)}
    homes = roster(DAPP, DAPP, {"program": "flat"}, **feeder)
    return Bill(charges, make_day(homes, meter_kwh, messages=profiles, exempt=exempt), "dapp")


def test_only_the_excess_over_each_slots_limit_pays_the_high_price():
    limits = power_profiles(at(0), {"a": [2, 4], "b": [2, 4], "c": [2, 4]})
    billed = bill({0: [1, 1, 9], 11: [4, 0.5, 9], 12: [3, 4.5, 9]}, limits)
    assert billed.usd == {BOUGHT: about(0.72, 0.54, 0), SOLD: about(0, 0, 0), ABOVE: about(0.33, 0.055, 0)}
    assert billed.kwh == {"energy": about(8, 6, 0), "above_limit": about(3, 0.5, 0)}


def test_export_is_netted_within_a_slot_and_the_rest_earns_the_sell_price():
    billed = bill({0: [3, 3], 1: [-5, 0], 12: [0, -5]}, power_profiles(at(0), {"a": [9, 9], "b": [9, 9]}))
    assert billed.usd[BOUGHT] == about(0, 0.27, 0)
    assert billed.usd[SOLD] == about(-0.10, -0.25, 0)
    assert billed.kwh["energy"] == about(-2, -2, 0)


def test_a_home_without_a_limit_buys_and_sells_at_the_flat_rate():
    billed = bill({0: [5, 5], 12: [-1, -1]}, power_profiles(at(0), {"unknown": [9, 9], "b": [2, 2]}))
    assert billed.usd == {BOUGHT: about(0.5, 0.45, 0), SOLD: about(-0.1, -0.05, 0), ABOVE: about(0, 0.33, 0)}


def test_a_slot_in_which_a_home_was_ever_exempt_is_at_the_flat_rate():
    billed = bill({0: [5, 5]}, power_profiles(at(0), {"a": [2], "b": [2]}), exempt={11: [1, 0], 12: [0, 1]})
    assert (billed.usd[BOUGHT], billed.usd[ABOVE]) == (about(0.5, 0.45, 0), about(0, 0.33, 0))


@pytest.mark.parametrize(
    ("when", "above_kwh"),
    [
        ({"known_at": at(12)}, 3 + 4),
        ({"known_at": at(12) + 1}, 3 + 3),
        ({"known_at": at(1), "decided_at": at(12) + 150}, 3 + 4),
        ({"known_at": at(1), "decided_at": at(12) + 151}, 3 + 3),
    ],
)
def test_a_new_profile_holds_only_for_slots_that_had_not_begun(when, above_kwh):
    old, new = power_profiles(at(0), {"a": [2, 2]}), power_profiles(at(0), {"a": [1, 1]}, **when)
    assert bill({0: [5], 12: [5]}, old, new).kwh["above_limit"] == about(above_kwh, 0, 0)


def test_a_short_slot_allows_its_share_of_an_hours_energy():
    billed = bill({0: [3], 3: [1]}, power_profiles(at(0), {"a": [8, 8]}, step_s=900), slot_minutes=15)
    assert billed.kwh["above_limit"] == about(1, 0, 0)


@pytest.mark.parametrize("slot_minutes", [15, 60])
def test_time_of_use_has_the_danish_trials_prices_and_no_limit(slot_minutes):
    """Nothing at night, 1.50 by day and 8.00 from 17:00 to 20:00, where the flat rate is 2.25."""
    meter_kwh = {6 * 12 - 1: [9, 0], 6 * 12: [2.25, 0], 17 * 12: [0, 2.25], 20 * 12: [0, 9]}
    billed = bill(meter_kwh, pricing="time_of_use", slot_minutes=slot_minutes)
    assert (billed.usd[BOUGHT], billed.usd[ABOVE]) == (about(0.15, 0.8, 0), about(0, 0, 0))
