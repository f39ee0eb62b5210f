from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from scipy.optimize import minimize

from gridloop.contracts.devices import Battery
from gridloop.contracts.errors import InputError
from gridloop.programs.priority.design import NO_OPTION, Types, design_multilevel, design_priority
from gridloop.programs.priority.studies.operation import real_time, supply_usd
from gridloop.programs.priority.supply import Fleet, Generator, Market
from gridloop.programs.priority.valuation import Slices, concave, fuse_slices, subscribe
from gridloop.programs.priority.values import Batteries
from gridloop.solver.highs import Limits

EXACT = Limits(gap=1e-9)


def case(seed, count):
    chance = np.random.default_rng(seed)
    shape = np.sort(chance.random((count, 24)) ** chance.uniform(0.2, 4, (count, 1)))[:, ::-1]
    slices = Slices(chance.uniform(1, 5, count), shape * np.geomspace(40, 400, count)[:, None])
    return Types.of(slices), Market(chance.lognormal(3.3, 1.0, (1, 24)))


def assert_each_type_picks_its_option(design, types):
    for surplus, (color, duration) in zip(design.surplus(types), design.meant, strict=True):
        own = 0.0 if color == NO_OPTION else surplus[color, duration]
        assert own >= max(surplus.max(), 0) - 1e-4


def test_without_a_battery_a_slice_is_worth_a_shortage_whenever_load_reaches_it():
    net_kw = np.random.default_rng(0).gamma(2, 0.5, (10, 24)) - 0.2
    slices = fuse_slices(net_kw, None, 500)
    middles_kw = np.cumsum(slices.power_kw) - slices.power_kw / 2
    assert slices.value_usd_mwh == pytest.approx(500 * (net_kw > middles_kw[:, None, None]).mean(axis=1))


def test_a_battery_moves_a_slices_worth_to_the_hours_in_which_it_charges():
    net_kw = np.where(np.arange(24) == 10, 5.0, 0.0)[None]
    slices = fuse_slices(net_kw, Battery(), 500)
    assert slices.value_usd_mwh[0] == pytest.approx([450] * 10 + [500] + [0] * 13)
    assert slices.value_usd_mwh[-1] == pytest.approx(0)


def test_the_concave_fit_is_the_least_squares_one():
    values = np.cumsum([5.0, 1, 4, 0, 3, 1])
    rising_less = {"type": "ineq", "fun": lambda v: -np.diff(np.r_[np.diff(v, prepend=0), 0])}
    best = minimize(lambda v: ((v - values) ** 2).sum(), np.zeros(6), constraints=rising_less, tol=1e-12)
    assert concave(values) == pytest.approx(best.x, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_priority_menu_has_the_welfare_of_the_best_split_into_three(seed):
    types, market = case(seed, 7)
    prices, best = market.price_usd_mwh[0], 0.0
    for cuts in combinations(range(7), 3):
        classes = np.split(np.arange(7), cuts)[1:]
        means = [np.average(types.value[own, -1], weights=types.power_kw[own]) / 24 for own in classes]
        if len({int((prices < mean).sum()) for mean in means} - {0}) == 3:
            gains = (
                types.power_kw[own].sum() * (mean - prices).clip(0).sum()
                for own, mean in zip(classes, means, strict=True)
            )
            best = max(best, sum(gains) / 1000)
    design = design_priority(types, market, 500, EXACT)
    assert design.welfare_usd_per_day == pytest.approx(best, rel=1e-6)
    assert_each_type_picks_its_option(design, types)


@pytest.mark.parametrize("seed", range(3))
def test_shorter_durations_add_welfare_and_each_type_still_picks_its_option(seed):
    types, market = case(seed, 8)
    base = design_priority(types, market, 500, EXACT, (0.5, 0.75, 1.0))
    design = design_multilevel(types, market, 500, EXACT, base, (8, 16, 24))
    assert_each_type_picks_its_option(design, types)
    assert design.price[:, -1] == pytest.approx(base.price[:, 0])
    assert design.welfare_usd_per_day > base.welfare_usd_per_day
    welfare = 0.0
    for (i, reliability), (j, hours) in product(enumerate(design.reliability), enumerate(design.hours)):
        cheapest = np.sort(market.price_usd_mwh[0, types.hour_rank < hours])[: round(reliability * hours)]
        own = (design.meant == (i, j)).all(axis=1)
        welfare += types.power_kw[own] @ (reliability * types.value[own, hours - 1] - cheapest.sum()) / 1000
    assert design.welfare_usd_per_day == pytest.approx(welfare, rel=1e-6)


def test_a_solver_without_time_still_gives_menus_in_which_each_type_picks_its_option():
    types, market = case(0, 8)
    base = design_priority(types, market, 500, Limits(seconds=0))
    design = design_multilevel(types, market, 500, Limits(seconds=0), base, (8, 24))
    for each in (base, design):
        assert each.stopped
        assert_each_type_picks_its_option(each, types)


STEADY = Types.of(Slices(np.ones(3), np.array([[100.0], [200], [300]]) * np.ones(24)))


def test_a_unit_that_must_stay_on_costs_its_minimum_and_spare_wind_is_curtailed():
    wind_kw = np.where(np.arange(24) < 18, 50.0, 0.0)[None]
    free = Generator("gas", 10, 40)

    def welfare(generator):
        return design_priority(
            STEADY, Fleet((generator,), wind_kw), 500, EXACT, (0.75, 0.875, 1.0)
        ).welfare_usd_per_day

    worth = 24 * (0.75 * 0.1 + 0.875 * 0.2 + 0.3)
    assert welfare(free) == pytest.approx(worth - 9 * 0.04)
    assert welfare(replace(free, min_kw=2, min_up_hours=8, start_usd=0.1)) == pytest.approx(
        worth - 16 * 0.04 - 0.1
    )


def test_reliabilities_that_the_generators_cannot_keep_are_refused():
    with pytest.raises(InputError, match="cannot keep"):
        design_priority(
            STEADY, Fleet((Generator("gas", 1, 40),), np.zeros((1, 24))), 500, EXACT, (0.6, 0.8, 1.0)
        )


def test_a_home_with_a_short_peak_buys_a_short_strip_for_it():
    net_kw = np.where(np.arange(24) < 8, 3.0, 1.0)[None]
    served = np.zeros((3, 1, 24), bool)
    served[2] = True
    bought_kw = subscribe(net_kw, served, None, (8, 24), np.tile([400.0, 700.0], (3, 1)), 500)
    assert bought_kw == pytest.approx(np.array([[0, 0], [0, 0], [2, 1]]))


def test_real_time_prices_shed_only_above_the_shortage_cost_and_a_battery_bridges_that():
    prices = np.full((1, 24), 20.0)
    prices[0, 12] = 900
    for capacity_kwh, shed_kwh, bought_kwh in ((0, 2, 46), (5, 0, 46 + 2 / 0.8)):
        batteries = Batteries(np.array([capacity_kwh, 0.0]), np.array([5, 0.0]), 0.8)
        drawn_kw, shed_kw = real_time(np.ones((1, 24, 2)), Market(prices), batteries, 500)
        assert shed_kw.sum() == pytest.approx(shed_kwh)
        assert supply_usd(Market(prices), drawn_kw, 500)[0] == pytest.approx(bought_kwh * 0.02)
