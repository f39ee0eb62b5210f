from math import comb

import numpy as np
import pytest

from gridloop.contracts.priority import Strip, Subscription
from gridloop.programs.priority.control import Room, Storage, Wish, fit
from gridloop.programs.priority.household import Household, Service, Store
from gridloop.programs.priority.scheduling import schedule
from gridloop.programs.priority.strips import Strips
from gridloop.programs.priority.studies.operation import operate
from gridloop.programs.priority.values import Batteries, value_function


def one(value):
    return np.array([float(value)])


def strips_of(*strips):
    return Strips.of(
        [Subscription(strips=tuple(Strip(color=c, power_kw=kw, hours=h) for c, kw, h in strips))]
    )


def test_an_appliance_runs_whole_or_waits_and_a_divisible_one_takes_the_rest():
    wishes = [Wish(one(4), 300), Wish(one(2), 200), Wish(one(7), 100, divisible=True)]
    done = fit(one(1), wishes, Room(one(4), one(0)))
    assert [kw[0] for kw in done.granted_kw] == [0, 2, 1]


def test_a_scarce_credit_is_kept_from_what_is_worth_less_but_never_from_firm_load():
    room = Room(one(1), one(4), credit_usd_mwh=200)
    assert [fit(one(1), [Wish(one(3), worth)], room).granted_kw[0][0] for worth in (150, 250)] == [0, 3]
    assert fit(one(5), [], room).short_kw[0] == 0


@pytest.mark.parametrize(
    ("stored", "firm_kw", "battery_kw"), [(50, 3, -2), (150, 3, 0), (400, 3, 2), (400, 6, -1), (0, -2, 3)]
)
def test_the_battery_trades_against_credits_and_covers_what_the_strips_cannot(stored, firm_kw, battery_kw):
    done = fit(one(firm_kw), [], Room(one(1), one(4), 140), Storage(one(5), one(5), stored, 0.9))
    assert (done.battery_kw[0], done.short_kw[0]) == (battery_kw, 0)


def test_nothing_but_firm_load_goes_beyond_the_strips():
    draw = np.random.default_rng(0).uniform(0, 4, (9, 2000))
    firm_kw, room = draw[0] - 1, Room(draw[1], draw[2], 100 * draw[3], 20.0)
    storage = Storage(draw[4], draw[5], 100 * draw[6], 0.9)
    done = fit(firm_kw, [Wish(draw[7], 200.0), Wish(draw[8], 90.0, divisible=True)], room, storage)
    beyond_kw = firm_kw + sum(done.granted_kw) + done.battery_kw - room.open_kw - room.counted_kw
    unavoidable_kw = (firm_kw - storage.discharge_kw - room.open_kw - room.counted_kw).clip(0)
    assert beyond_kw.clip(0) == pytest.approx(unavoidable_kw, abs=1e-9)
    assert done.short_kw == pytest.approx(unavoidable_kw, abs=1e-9)
    assert ((done.battery_kw <= storage.charge_kw) & (done.battery_kw >= -storage.discharge_kw)).all()


def test_energy_counts_against_the_color_with_the_most_hours_first():
    strips = strips_of(("green", 3, 8), ("yellow", 2, 16), ("red", 1, 24))
    room_kwh = strips.room_kwh(np.ones((3, 1), bool), np.array([[24], [0.5], [np.inf]]), 1.0)
    assert strips.draw_kwh(one(2), room_kwh)[:, 0].tolist() == [0.5, 0.5, 1]
    assert strips.draw_kwh(one(-2), room_kwh)[:, 0].tolist() == [0, 0, 0]


def test_a_credit_is_worth_the_chance_that_it_will_be_needed():
    """Each of the last ten hours needs 1 kWh on the toss of a coin."""
    outcomes = np.tile(np.array([0.0, 1.0])[:, None], (24, 1, 1))
    values = value_function(outcomes, strips_of(("red", 1, 6)), np.eye(4), None)
    for left in range(6):
        _, credit = values.margins(13, np.array([0]), one(0), one(left + 0.5))
        assert credit[0] == pytest.approx(sum(comb(10, n) for n in range(left + 1, 11)) / 2**10)


def test_a_home_that_knows_its_day_sheds_no_more_than_one_with_perfect_foresight():
    load_kw = np.where((np.arange(24) >= 17) & (np.arange(24) < 21), 3.0, 0.5)
    served, batteries = np.ones((3, 48), bool), Batteries(one(6), one(5), 0.9)
    ran = operate(np.tile(load_kw, (2, 1))[:, :, None], served, strips_of(("red", 1, 24)), batteries)
    home = Household(np.tile(load_kw, 2), np.zeros(48), 1.0, (), (Store(0, 48, 6, 5, 5, 0.9),))
    best = schedule(home, Service(served, np.zeros(3), 0.0, np.array([0, 0, 1.0])))
    assert ran.shed_kwh[0] == pytest.approx(best.shed_kw.sum()) == pytest.approx(4)


def test_scarce_credits_go_to_load_and_not_to_a_battery_that_loses_part_of_them():
    ran = operate(
        np.ones((3, 24, 1)), np.ones((3, 72), bool), strips_of(("red", 2, 8)), Batteries(one(6), one(5), 0.8)
    )
    assert (ran.drawn_kwh[0], ran.shed_kwh[0]) == pytest.approx((48, 24))
