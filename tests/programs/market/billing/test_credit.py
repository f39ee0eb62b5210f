"""Twenty homes, of which five are held back each day. Each uses 0.1 kWh in an interval if it is left alone.

Power costs the flat rate of 60 USD/MWh, but from 17:00 to 18:00. A home that sheds all of that hour's 1.2 kWh
at 1,060 USD/MWh, and makes up for it in the next, is worth 1.20 USD.
"""

from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridloop.contracts.enrolment import MarketSettings, Tariff
from gridloop.contracts.outside import WholesalePrices
from gridloop.programs.market.billing.evidence import CALLED, HELD_BACK, Evidence
from gridloop.programs.market.billing.month import Value, measure_month
from gridloop.programs.market.control_group import control_group, held_back
from gridloop.programs.market.tariff import charges
from gridloop.settlement.credits import share_credit
from gridloop.settlement.journal import FIRST_RULES, LEFT_ALONE, METER_KWH, RULES, column
from tests.rosters import DATE, local_price, roster
from tests.settlement.days import Bill, at, make_day

CREDIT = "credit", "market_credits"
HOME = {"program": "market", "billing": "flat_with_credit"}
SPIKE, AFTER = slice(17 * 12, 18 * 12), slice(18 * 12, 19 * 12)


def feeder(homes=20, **tariff):
    return roster(*[HOME] * homes, market=MarketSettings(credit_share=0.5), tariff=Tariff(**tariff))


def controls(homes, days_on=0):
    return control_group(homes, DATE + timedelta(days=days_on))


def meters(homes, days_on=0, responding=True):
    kwh = np.full((288, homes.size), 0.1)
    sheds = responding & ~controls(homes, days_on)
    kwh[SPIKE, sheds], kwh[AFTER, sheds] = 0.0, 0.2
    return kwh


def bill(homes, kwh, memory, days_on=0, spike=1060.0, priced=True, **day):
    """``kwh`` is by interval and home, and NaN where it was not read."""
    hourly = [60.0] * 17 + [spike] + [60.0] * 6
    prices = WholesalePrices(
        writer="feeds",
        known_at=0,
        point="HB_SOUTH",
        market="settlement",
        interval_start=at(0, days_on),
        step_s=3600,
        price_usd_mwh=tuple(hourly),
    )
    messages = [prices, local_price(at(0, days_on), 60, 60, late_s=0 if priced else 200)]
    quarters = kwh.reshape(96, 3, -1).sum(axis=1)
    readings = [
        column(
            METER_KWH, at(3 * number, days_on), 900, 0, np.flatnonzero(~np.isnan(row)), row[~np.isnan(row)]
        )
        for number, row in enumerate(quarters)
    ]
    billed = Bill(
        charges,
        make_day(homes, columns=readings, messages=messages, days_on=days_on, **day),
        "market",
        memory,
    )
    billed.credit_usd = -billed.usd[CREDIT]
    return billed


def test_half_of_what_fifteen_homes_saved_is_shared_among_all_twenty():
    homes = feeder()
    billed = bill(homes, meters(homes), {})
    assert billed.usd["energy", "energy_revenue"] == pytest.approx([28.8 * 0.06] * 20)
    assert billed.credit_usd == pytest.approx([15 * 1.2 * 0.5 / 20] * 20, abs=1e-6)
    assert not billed.kwh["credit"].any()
    (said,) = billed.statements
    assert (said.status, said.month, said.days, said.homes, said.following_homes) == (
        "measured",
        DATE.replace(day=1),
        1,
        20,
        20,
    )
    assert (said.value_usd.value, said.value_usd.standard_error, said.credit_usd) == (18.0, 0.0, 9.0)


def test_a_home_of_twice_the_size_gets_twice_the_credit():
    homes = feeder()
    for large in (np.flatnonzero(controls(homes))[0], np.flatnonzero(~controls(homes))[0]):
        kwh = meters(homes)
        kwh[:, large] *= 2
        credit_usd = bill(homes, kwh, {}).credit_usd
        assert np.delete(credit_usd, large) == pytest.approx([credit_usd[large] / 2] * 19, abs=1e-6)


def test_a_home_that_ignores_the_market_gets_nothing_even_for_its_days_held_back_or_for_lucky_habits():
    """One home is always away in the afternoon of the spike, and the other is like the rest."""
    homes, memory, credit_usd = feeder(60), {}, 0
    lucky, plain = ignoring = np.flatnonzero(controls(homes, 5))[:2]
    responding = ~np.isin(np.arange(60), ignoring)
    for days_on in range(12):
        kwh = meters(homes, days_on, responding)
        kwh[16 * 12 : 20 * 12, lucky] = 0.0
        credit_usd += bill(homes, kwh, memory, days_on).credit_usd
    assert credit_usd[[lucky, plain]] == pytest.approx([0, 0], abs=1e-9)
    assert credit_usd[responding].min() > 5


def test_in_a_calm_month_a_home_with_a_third_of_the_others_response_is_paid():
    """The others follow by 6.5 standard errors, so both homes clearly fall short of them."""
    ones, following = np.ones(40), np.array([2.5, 1.5] + [6.5] * 38)
    role = np.where(np.arange(40) < 35, CALLED, HELD_BACK)
    day = Evidence(role, ones, ones, ones, np.where(role == CALLED, following, 0.0), ones)
    assert measure_month([day], 40).following[:3].tolist() == [True, False, True]


def test_nothing_is_paid_where_no_home_responds():
    homes = feeder()
    assert bill(homes, meters(homes, responding=False), {}).credit_usd == pytest.approx([0] * 20, abs=1e-6)


def test_the_standard_error_is_that_of_the_control_groups_mean_and_is_not_paid_out():
    """The controls move 0, 0, 0, 0.6 and -0.6 kWh into the spike: 0.6 / sqrt(10) USD for each of 15 homes."""
    homes = feeder()
    kwh, (more, less, *_) = meters(homes), np.flatnonzero(controls(homes))
    kwh[SPIKE, more], kwh[AFTER, more], kwh[SPIKE, less], kwh[AFTER, less] = 0.15, 0.05, 0.05, 0.15
    (said,) = bill(homes, kwh, {}).statements
    error_usd = 15 * 0.6 / np.sqrt(10)
    assert (said.value_usd.value, said.value_usd.standard_error) == pytest.approx((18, error_usd))
    assert said.credit_usd == pytest.approx((18 - error_usd) / 2, abs=1e-4)


def test_a_gain_within_its_error_is_too_uncertain_to_pay():
    homes = feeder()
    kwh, (more, less, *_) = meters(homes), np.flatnonzero(controls(homes))
    kwh[SPIKE, more], kwh[AFTER, more], kwh[SPIKE, less], kwh[AFTER, less] = 0.5, -0.3, -0.3, 0.5
    kwh[:12, controls(homes)] += 0.6
    kwh[:12, [more, less]] -= 0.6
    kwh[:12, ~controls(homes)] += 0.6
    (said,) = bill(homes, kwh, {}).statements
    assert (said.status, said.credit_usd) == ("too uncertain", 0)
    assert (Value(3, 4).sure_usd, Value(1, 4).sure_usd, Value(1, 4).plus(Value(2, 5))) == (1, 0, Value(3, 9))


def test_heat_that_a_control_home_must_first_store_is_not_taken_for_a_saving():
    """Called homes save nothing. Control homes use 1.2 kWh more at 05:00, and that much less a day later."""
    homes = feeder(100)
    kwh = np.full((288, 100), 0.1)
    kwh[60:72, controls(homes)] += 0.1
    kwh[60:72, controls(homes, -1) & ~controls(homes)] -= 0.1
    kwh[-12:] -= (kwh.sum(axis=0) - 28.8) / 12  # So that all homes are of one size.
    morning = WholesalePrices(
        writer="feeds",
        known_at=1,
        point="HB_SOUTH",
        market="settlement",
        interval_start=at(60),
        step_s=3600,
        price_usd_mwh=(1060.0, 60.0),
    )
    day = make_day(
        homes, dict(enumerate(kwh)), messages=[morning, local_price(at(0), 60, 60)], price_before=60.0
    )
    (said,) = Bill(charges, day, "market").statements
    assert said.value_usd.value == pytest.approx(0, abs=1e-6)


def test_a_months_loss_is_carried_forward_and_never_charged():
    """At a price of -440 the same move loses 9 USD. The 23rd day on is in September."""
    homes, memory = feeder(open_days=2), {}
    assert not bill(homes, meters(homes, 22), memory, 22, spike=-440.0).credit_usd.any()
    billed = bill(homes, meters(homes, 23), memory, 23)
    assert billed.credit_usd.sum() == pytest.approx((18 - 9) / 2, abs=1e-4)
    assert billed.statements[0].carried_usd == -9
    assert "credit/2030-08-31" in memory
    assert bill(homes, meters(homes, 25), memory, 25).statements[0].carried_usd == -9
    assert not [name for name in memory if "2030-08" in name]
    assert bill(homes, meters(homes, 26), memory, 26).statements[0].carried_usd == -9
    assert bill(homes, meters(homes, 53), memory, 53).statements[0].carried_usd == 0


def test_a_later_loss_takes_back_no_more_than_the_month_has_paid():
    homes, memory = feeder(), {}
    first = bill(homes, meters(homes), memory).credit_usd
    assert bill(homes, meters(homes, 1), memory, 1, spike=-2940.0).credit_usd == pytest.approx(-first)


def test_late_and_corrected_meters_end_in_the_same_credits_as_timely_ones():
    homes, timely, late = feeder(), {}, {}
    expected_usd = sum(bill(homes, meters(homes, day), timely, day).credit_usd for day in (0, 1))
    wrong = meters(homes)
    wrong[SPIKE, 3], wrong[:, 4:8] = 5.0, np.nan
    bill(homes, wrong, late)
    second_usd = bill(homes, meters(homes, 1), late, 1).credit_usd
    first_usd = bill(homes, meters(homes), late).credit_usd
    assert first_usd + second_usd == pytest.approx(expected_usd, abs=1e-9)


def test_a_correction_does_not_bring_back_a_share_that_has_since_been_changed():
    before, after, memory = feeder(), roster(*[HOME] * 20, market=MarketSettings(credit_share=0.2)), {}
    bill(before, meters(before), memory)
    second_usd = bill(after, meters(after, 1), memory, 1).credit_usd.sum()
    first_usd = bill(before, meters(before), memory).credit_usd.sum()
    assert first_usd + second_usd == pytest.approx(0.2 * 2 * 18, abs=1e-4)


def test_a_meter_that_falls_silent_in_a_spike_has_saved_nothing():
    homes = feeder()
    silent = np.flatnonzero(~controls(homes))[0]
    kwh = meters(homes)
    kwh[SPIKE, silent] = np.nan
    billed = bill(homes, kwh, {})
    assert (billed.credit_usd[silent], billed.statements[0].value_usd.value) == (0, pytest.approx(14 * 1.2))


def test_a_day_is_measured_as_far_as_most_meters_have_been_read():
    homes = feeder()
    kwh = meters(homes)
    kwh[20 * 12 :, 9:] = np.nan
    assert bill(homes, kwh, {}).statements[0].value_usd.value == 18


@pytest.mark.parametrize("fault", ["no price", "shadow", "no controls"])
def test_a_day_on_which_the_market_cannot_be_judged_is_left_out(fault):
    homes = feeder()
    kwh = meters(homes)
    if fault == "no controls":
        kwh[:, np.flatnonzero(controls(homes))[1:]] = np.nan
    exempt = {interval: [LEFT_ALONE] * 20 for interval in range(288)} if fault == "shadow" else None
    (said,) = bill(homes, kwh, {}, priced=fault != "no price", exempt=exempt).statements
    assert (said.status, said.days, said.credit_usd) == ("no readings", 0, 0)


def test_a_small_feeder_holds_nobody_back_and_says_that_it_cannot_be_measured():
    homes = feeder(9)
    assert not controls(homes).any()
    assert bill(homes, meters(homes), {}).statements[0].status == "too few homes"


def test_a_tenth_is_held_back_anew_each_local_day_but_no_protected_home_and_none_at_local_prices():
    homes = roster(*[HOME] * 100, *[HOME | {"protected": True}] * 50, *[{"program": "market"}] * 50)
    today, tonight, tomorrow = (held_back(homes, at(interval)) for interval in (0, 287, 288))
    assert (today[:100].sum(), today[100:].sum(), tomorrow[:100].sum()) == (10, 0, 10)
    assert today.tolist() == tonight.tolist() != tomorrow.tolist()


def test_a_home_that_has_left_still_gets_its_part_of_a_correction():
    homes, memory = feeder(), {}
    first_usd = bill(homes, meters(homes), memory).credit_usd
    fewer = roster({"program": "flat"}, *[HOME] * 19, market=MarketSettings(credit_share=0.5))
    assert bill(fewer, meters(fewer, 1), memory, 1, spike=-2940.0).credit_usd[0] == pytest.approx(
        -first_usd[0]
    )


def test_a_day_that_an_earlier_release_has_billed_again_is_not_credited_twice():
    homes, memory = feeder(), {}
    bill(homes, meters(homes), memory, rules=RULES)
    bill(homes, meters(homes), memory, rules=FIRST_RULES)
    assert bill(homes, meters(homes, 1), memory, 1).credit_usd.sum() == pytest.approx(9, abs=1e-4)


def test_no_home_gets_more_than_the_share_of_its_own_contribution():
    assert share_credit(np.array([6.0, 2.0, -4.0]), 0.25).tolist() == [750_000, 250_000, 0]
    assert share_credit(np.array([6.0, 2.0, -4.0]), 0.25, value_usd=100).tolist() == [1_500_000, 500_000, 0]
    assert share_credit(np.array([0.0, -2.0]), 0.25, value_usd=5).tolist() == [0, 0]
    assert share_credit(np.array([0.5]), 0.5).tolist() == [250_000]


@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32 - 1))
def test_nothing_that_a_device_reports_changes_a_bill_with_a_credit(seed):
    homes, chance = feeder(), np.random.default_rng(seed)
    kwh = meters(homes) + chance.uniform(0, 0.05, (288, 20))
    claims = {kind: dict(enumerate(chance.uniform(-20, 20, (288, 20)))) for kind in ("hvac", "battery")}
    silent, claiming = bill(homes, kwh, {}), bill(homes, kwh, {}, device_kw=claims)
    assert silent.credit_usd.sum() > 5
    assert {key: usd.tolist() for key, usd in silent.usd.items()} == {
        key: usd.tolist() for key, usd in claiming.usd.items()
    }
