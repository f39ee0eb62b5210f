"""A strip of 12 kW gives 1 kWh in an interval, for 0.012 USD if green, 0.024 if yellow and 0.036 if red."""

import numpy as np

from gridloop.contracts.devices import Battery
from gridloop.contracts.enrolment import Tariff
from gridloop.contracts.priority import ColorTerms, PrioritySettings
from gridloop.programs.priority.signal import Subscribers
from gridloop.programs.priority.strips import ROTATION_S
from gridloop.programs.priority.tariff import charges
from gridloop.settlement.journal import METER_KWH, column
from tests.rosters import DATE, roster, service_levels, subscriber
from tests.settlement.days import Bill, about, at, make_day

MENU = {
    "green": ColorTerms(reliability=0.5, priority_charge_usd_mwh=12, service_charge_usd_mwh=10),
    "yellow": ColorTerms(reliability=0.8, priority_charge_usd_mwh=24, service_charge_usd_mwh=20),
    "red": ColorTerms(reliability=1.0, priority_charge_usd_mwh=36, service_charge_usd_mwh=30),
    "period_start": DATE,
    "period_days": 7,
}
GREEN = subscriber(green=12)
EXCESS = "excess", "excess_revenue"
EXPORT = "export", "export_credits"
REFUND = "refund", "priority_refunds"
GREEN_STRIPS = "green_strips", "subscription_revenue"


def bill(homes, meter_kwh, levels, memory=None, days_on=0, exempt=None, **menu):
    feeder = roster(*homes, priority=PrioritySettings(**MENU | menu), tariff=Tariff(open_days=1))
    day = make_day(feeder, meter_kwh, messages=levels, exempt=exempt, days_on=days_on)
    return Bill(charges, day, "priority", memory)


def refund_usd(served, memory, days_on, homes=(GREEN,)):
    """For a day on which green is on or off in each of a few intervals."""
    levels = [service_levels(at(interval, days_on), green=on) for interval, on in enumerate(served)]
    return -bill(homes, {}, levels, memory, days_on).usd[REFUND]


def test_a_home_pays_for_its_strips_for_what_it_draws_and_twice_the_flat_rate_beyond_them():
    """With green off in the second interval, it draws 1 kWh of green and 1.5 of red, and 0.5 is excess."""
    homes = subscriber(green=12, red=12), {"program": "priority"}, GREEN | {"program": "flat"}
    levels = [service_levels(at(0)), service_levels(at(1), green=0)]
    billed = bill(homes, {0: [1.5] * 3, 1: [1.5] * 3}, levels)
    assert billed.usd == {
        ("energy", "energy_revenue"): about(0.010 + 0.045, 3 * 0.06, 0),
        GREEN_STRIPS: about(0.024, 0, 0),
        ("yellow_strips", "subscription_revenue"): about(0, 0, 0),
        ("red_strips", "subscription_revenue"): about(0.072, 0, 0),
        EXCESS: about(0.06, 0, 0),
        REFUND: about(0, 0, 0),
    }
    assert billed.kwh == {
        "energy": about(3, 3, 0),
        "green_strips": about(1, 0, 0),
        "yellow_strips": about(0, 0, 0),
        "red_strips": about(1.5, 0, 0),
        "excess": about(0.5, 0, 0),
        "refund": about(0, 0, 0),
    }


def test_export_earns_the_least_that_a_mwh_costs_on_the_menu_unless_the_menu_gives_a_rate():
    """Green costs 10 USD/MWh on use, and 12 for a strip that is served half of the time."""
    meter_kwh, levels = {0: [1, -3], 1: [1, 1]}, [service_levels(at(0))]
    assert bill([GREEN, GREEN], meter_kwh, levels).usd[EXPORT] == about(0, -3 * 0.034)
    assert bill([GREEN, GREEN], meter_kwh, levels, export_rate_usd_mwh=50).usd[EXPORT] == about(0, -0.15)


def test_a_device_cannot_claim_export_that_the_meter_does_not_show():
    """In a quarter-hour, both batteries say that they drew 0.25 kWh and gave it back."""
    home = GREEN | {"battery": Battery()}
    feeder = roster(home, home, priority=PrioritySettings(**MENU))
    reading = column(METER_KWH, at(0), 900, 0, slice(0, 2), np.array([0.0, -0.3]))
    day = make_day(feeder, columns=[reading], device_kw={"battery": {0: [3, 3], 1: [-3, -3]}})
    assert day.energy_kwh[1, 0] == -0.25
    assert Bill(charges, day, "priority").usd[EXPORT] == about(0, -0.3 * 0.034)


def test_a_day_that_the_first_release_opened_pays_nothing_for_export():
    day = make_day(roster(GREEN, priority=PrioritySettings(**MENU)), {0: [-3]})
    day.rules = 1
    assert EXPORT not in Bill(charges, day, "priority").usd


def test_the_menu_may_set_the_excess_rate_and_export_uses_no_credits():
    billed = bill([GREEN, GREEN], {0: [3, -3]}, [service_levels(at(0))], excess_rate_usd_mwh=500)
    assert billed.usd[EXCESS] == about(1.0, 0)
    assert billed.usd["energy", "energy_revenue"] == about(0.01, 0)


def test_a_home_that_was_not_told_to_keep_to_its_strips_pays_no_penalty():
    late = bill([GREEN], {0: [3]}, [service_levels(at(0), green=0, late_s=151)])
    assert late.usd[EXCESS] == about(2 * 0.06)
    one_exempt = bill([GREEN, GREEN], {0: [3, 3]}, [service_levels(at(0), green=0)], exempt={0: [1, 0]})
    assert one_exempt.usd[EXCESS] == about(3 * 0.06, 3 * 0.12)
    assert one_exempt.usd[REFUND] == about(0, -0.012)


def test_where_a_color_is_partly_served_only_the_homes_whose_turn_it_is_draw_on_it():
    """The others pay the excess rate for their 1 kWh, and get the strip's charge back."""
    homes = [GREEN] * 20
    places = roster(*homes, priority=PrioritySettings(**MENU)).derived(Subscribers).places
    turns = []
    for interval in (0, 12):
        served = (places + at(interval) / ROTATION_S) % 1 < 0.4
        billed = bill(homes, {interval: [1] * 20}, [service_levels(at(interval), green=0.4)])
        assert billed.usd["energy", "energy_revenue"] == about(*0.01 * served)
        assert billed.usd[EXCESS] == about(*0.12 * ~served)
        assert billed.usd[GREEN_STRIPS] == about(*[0.012] * 20)
        assert billed.usd[REFUND] == about(*-0.012 * ~served)
        turns.append(served)
    first, an_hour_later = turns
    assert first.any()
    assert an_hour_later.any()
    assert not (first & an_hour_later).any()


def test_strips_are_paid_for_in_intervals_that_were_decided_or_read():
    billed = bill([GREEN, GREEN], {0: [0], 1: [0]}, [service_levels(at(1)), service_levels(at(2))])
    assert billed.usd[GREEN_STRIPS] == about(0.036, 0.024)


def test_when_one_colors_credits_run_out_the_next_is_drawn_on_and_then_it_is_excess():
    """The first home has 3 kWh of green credits and 1.5 of yellow."""
    homes = subscriber(green=12, yellow=12, hours={"green": 0.25, "yellow": 0.125}), GREEN
    meter_kwh = {0: [0.5, 1], 1: [0.9, 1], 2: [0.9, 1], 3: [0.9, 1]}
    billed = bill(homes, meter_kwh, [])
    assert (billed.kwh["green_strips"], billed.kwh["yellow_strips"]) == (about(3, 4), about(0.2, 0))
    billed = bill(homes, meter_kwh | {4: [1.6, 1], 5: [0.9, 1]}, [])
    assert (billed.kwh["yellow_strips"], billed.kwh["excess"]) == (about(1.5, 0), about(1.2, 0))


def test_the_share_of_the_promise_that_was_missed_is_refunded():
    """Served for a quarter of the time where half was promised, it gets back half of 0.048 USD."""
    assert refund_usd([1, 0, 0, 0], {}, 0) == about(0.024)
    assert refund_usd([1, 1, 1, 0], {}, 0) == about(0)


def test_one_color_does_not_make_up_for_another():
    billed = bill([subscriber(green=12, red=12)], {}, [service_levels(at(0), red=0)])
    assert billed.usd[REFUND] == about(-0.036)


def test_a_good_day_makes_up_for_a_bad_one_within_a_period_even_after_that_day_has_closed():
    memory = {}
    days = {0: [0, 0], 1: [0], 2: [1], 4: [0], 5: [1] * 9, 6: [0], 7: [0]}
    refunds = [refund_usd(served, memory, days_on)[0] for days_on, served in days.items()]
    assert refunds == about(0.024, 0.012, -0.012, 0.012, -0.036, 0, 0.012)


def test_a_day_that_is_billed_again_is_not_counted_twice():
    memory = {}
    refund_usd([1, 1], memory, 0)
    refund_usd([1, 0], memory, 2)
    assert refund_usd([0], memory, 0) == about(0.012)


def test_a_home_that_joins_starts_its_period_at_zero():
    memory = {}
    refund_usd([1], memory, 0)
    refund_usd([1], memory, 3)
    assert refund_usd([0, 0, 0], memory, 6, homes=(GREEN, GREEN)) == about(0.012, 0.036)


def test_closed_days_are_kept_as_one_sum_until_their_period_has_closed():
    memory = {}
    for days_on in (0, 1, 6, 8):
        refund_usd([0], memory, days_on)
    assert set(memory) == {f"{at(0)}/", f"{at(0)}/2030-08-15", f"{at(0, 7)}/2030-08-17"}
    refund_usd([0], memory, 9)
    assert set(memory) == {f"{at(0, 7)}/2030-08-17", f"{at(0, 7)}/2030-08-18"}
