from dataclasses import replace

import numpy as np
import pytest

from gridloop.programs.dapp.fairness import shift_share
from gridloop.programs.dapp.history import claims, day_problem, new_history, remember, undeclared
from gridloop.programs.dapp.planner import plan, plan_by_reference
from gridloop.programs.dapp.problem import Problem
from gridloop.programs.dapp.reference import solve_reference
from gridloop.solver.highs import Limits


def problem(demand, feeder, contract=10, guaranteed=0, storage=0, rate=2, start=0):
    """``demand`` has a row per home here, which is easier to read."""
    demand = np.array(demand, float).T
    slots, homes = demand.shape
    each = (np.full(homes, value, float) for value in (contract, guaranteed, storage, rate, start))
    return Problem(demand, np.full(slots, feeder, float), 1.0, *each)


def planned(case):
    return plan(case, np.ones_like(case.demand_kw))


def random_case(seed):
    """Exporters, homes with no store, sizes a thousandfold apart, tight contracts and large guarantees."""
    random = np.random.default_rng(seed)
    homes, slots, slot_h = random.integers(1, 9), random.choice([1, 2, 6, 12, 25]), random.choice([0.25, 1])
    size = np.exp(random.normal(0, random.choice([0.3, 2]), homes))
    sun = (random.random(homes) < 0.4) * 4 * np.sin(np.linspace(0, np.pi, slots))[:, None] ** 2
    demand = size * (random.gamma(1.5, 1, (slots, homes)) - sun)
    feeder = np.maximum(demand, 0).sum(axis=1).mean() * random.uniform(0.5, 1.6)
    contract = size * random.choice([2, 4, 10], homes)
    return Problem(
        demand,
        feeder * random.uniform(0.7, 1.3, slots),
        slot_h,
        contract,
        guaranteed_kwh=contract * slots * slot_h * random.choice([0, 0.05, 0.2, 0.5]),
        storage_kwh=size * random.choice([0, 0.5, 3, 20], homes),
        storage_kw=size * random.choice([0, 0.5, 2, 5], homes, p=[0.1, 0.3, 0.3, 0.3]),
        start_kwh=np.zeros(homes),
    )


def assert_meets_the_papers_constraints(case, made, slack=1e-6):
    demand, action, limit = made.demand_kw, made.action_kw, made.limit_kw
    stored = case.storage_kwh / 2 + case.start_kwh + case.slot_h * action.cumsum(axis=0)
    assert stored[-1] == pytest.approx(case.storage_kwh / 2, abs=slack)
    assert (action >= np.minimum(-demand, 0) - slack).all()
    assert (action + demand <= limit + slack).all()
    assert (limit.sum(axis=0) * case.slot_h >= case.guaranteed_kwh - slack).all()
    assert (limit.sum(axis=1) <= case.feeder_kw + made.excess_kw + 10 * slack).all()
    assert ((limit >= 0) & (limit <= case.contract_kw + slack)).all()
    assert ((stored >= -slack) & (stored <= case.storage_kwh + slack)).all()
    assert (np.abs(action) <= case.storage_kw + slack).all()
    assert made.excess_kwh == pytest.approx(made.excess_kw.sum() * case.slot_h)


@pytest.mark.parametrize("batch", range(3))
def test_the_fast_path_has_the_linear_programs_excess_and_meets_every_constraint(batch):
    for seed in range(40 * batch, 40 * batch + 40):
        case = random_case(seed)
        fast = planned(case)
        _, raw_limit = solve_reference(replace(case, demand_kw=fast.demand_kw))
        least = np.maximum(raw_limit.sum(axis=1) - case.feeder_kw, 0).sum() * case.slot_h
        for made in [fast] if seed % 4 else [fast, plan_by_reference(case, np.ones_like(case.demand_kw))]:
            assert made.excess_kwh == pytest.approx(least, abs=1e-5), seed
            assert_meets_the_papers_constraints(case, made)


def test_demand_is_cut_only_where_the_program_as_given_has_no_solution():
    outcomes = set()
    for seed in range(30):
        case = random_case(seed)
        if (case.demand_kw > case.contract_kw).any():
            whole = np.allclose(planned(case).demand_kw, case.demand_kw, rtol=0, atol=1e-9)
            assert whole == (solve_reference(case) is not None), seed
            outcomes.add(whole)
    assert outcomes == {True, False}


def test_a_store_moves_what_it_can_out_of_the_peak():
    # Full before the peak and empty after it, a store of 2 kWh takes 2 of the 3 kWh that are too many.
    made = planned(problem([[1, 7, 1]], feeder=4, storage=2))
    assert made.action_kw[:, 0] == pytest.approx([1, -2, 1])
    assert made.excess_kw == pytest.approx([0, 1, 0])


def test_the_last_slots_discharge_is_not_free():
    assert planned(problem([[4, 6]], feeder=4, storage=10)).excess_kwh == pytest.approx(2)


def test_solar_power_charges_a_store_while_the_feeder_is_full():
    made = planned(problem([[-2, 3], [4, 3]], feeder=4, storage=[10, 0]))
    assert made.excess_kwh == 0
    assert made.planned_kw[:, 0] == pytest.approx([0, 1])


def test_one_homes_export_makes_no_room_for_another():
    assert planned(problem([[-5], [6]], feeder=4)).excess_kwh == pytest.approx(2)


def test_a_guarantee_that_does_not_fit_is_kept_and_counted_as_excess():
    made = planned(problem([[0, 0], [3, 3]], feeder=4, guaranteed=[5, 0]))
    assert made.limit_kw[:, 0].sum() == pytest.approx(5)
    assert made.excess_kwh == pytest.approx(3)


def test_a_store_covers_what_it_can_of_demand_above_the_contract():
    made = planned(problem([[1, 14, 1]], feeder=100, storage=3, rate=5))
    assert made.demand_kw[:, 0] == pytest.approx([1, 13, 1])
    assert made.planned_kw[1, 0] == pytest.approx(10)


def test_the_rest_of_a_day_starts_from_the_stores_level():
    case = problem([[6, 4]], feeder=4, storage=4, start=2)
    made = planned(case)
    assert made.excess_kwh == 0
    assert_meets_the_papers_constraints(case, made)


def test_no_store_acts_when_the_forecast_fits():
    assert not planned(problem([[1, 3, 2], [2, 1, 0]], feeder=5, storage=5)).action_kw.any()


def test_equal_homes_are_asked_for_the_same():
    made = planned(problem([[1, 3, 1]] * 6, feeder=15, storage=4))
    assert made.action_kw[1] == pytest.approx([-0.5] * 6)
    assert np.ptp(made.limit_kw, axis=1) == pytest.approx(0, abs=1e-9)


def test_unavoidable_excess_comes_off_the_top_of_the_peak():
    made = planned(problem([[0, 6, 8, 6, 0]], feeder=4, storage=2))
    assert made.planned_kw[1:4, 0] == pytest.approx([6, 6, 6])


def test_spare_room_is_all_given_out_by_claim_up_to_each_contract():
    case = problem([[1], [1], [1]], feeder=10, contract=[10, 10, 2])
    made = plan(case, np.array([[1.0, 2.0, 5.0]]))
    assert made.limit_kw[0] == pytest.approx([3, 5, 2])


def test_a_solver_that_stops_short_hands_over_to_the_fast_path():
    random = np.random.default_rng(1)
    case = problem(random.uniform(0, 3, (20, 24)), feeder=28, storage=1, guaranteed=10)
    made = plan_by_reference(case, np.ones((24, 20)), Limits(iterations=1))
    assert made.solver == "flow"
    assert_meets_the_papers_constraints(case, made)


def test_shift_is_the_share_of_demand_above_the_limit():
    assert shift_share(np.array([4, 1, 0, -2.0]), np.array([3, 2, 0, 0.0])) == pytest.approx([0.25, 0, 0, 0])


def test_flexibility_is_the_mean_change_between_slots_unless_a_battery_is_declared():
    power = np.array([[1, 1], [3, 1], [np.nan, 1], [9, 1], [5, 2.0]])
    history = remember(new_history(2), power, np.full_like(power, np.nan), 0.5)
    declared = undeclared(2)
    declared.storage_kwh[1], declared.storage_kw[1] = 13.5, 5
    case = day_problem(np.ones((4, 2)), np.ones(4), 0.5, declared, history.variation_kw)
    assert case.storage_kwh == pytest.approx([0.5 * (2 + 4) / 2, 13.5])
    assert case.storage_kw == pytest.approx([2, 5])


def test_a_burdened_home_gains_a_claim_that_stays_bounded():
    history, power, limit = new_history(2), np.tile([4.0, 1.0], (24, 1)), np.full((24, 2), 2.0)
    ratios = []
    for _ in range(50):
        history = remember(history, power, limit, 1.0)
        claim = claims(np.ones(2), history.favor)
        ratios.append(claim[0] / claim[1])
    assert 1 < ratios[0] < ratios[1]
    assert ratios[-1] == ratios[-20]
