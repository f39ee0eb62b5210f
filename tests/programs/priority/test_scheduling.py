from dataclasses import replace
from itertools import combinations, pairwise, product

import numpy as np
import pytest

from gridloop.programs.priority.household import Household, Job, Prices, Service, Store
from gridloop.programs.priority.scheduling import schedule
from gridloop.programs.priority.search import Weeks, best_strips
from gridloop.solver.highs import Limits

APPENDIX = np.array([20.0, 50, 86, 60, 40, 90, 32, 55, 80, 10])
WASHER = Household(np.zeros(10), np.zeros(10), 1.0, (Job((1.1, 3.05, 2.5, 0.43), 0, 5, 10, 0.5, 3.0, 1.0),))


def test_the_appliance_of_appendix_2b_under_real_time_prices():
    plan = schedule(WASHER, Prices(APPENDIX))
    assert -plan.cost_usd == pytest.approx(0.6583, abs=1e-9)
    assert plan.job_slots == ((0, 1, 3, 4),)


def test_the_appliance_of_appendix_2b_under_priority_service():
    plan = schedule(WASHER, Service(np.array([[20], [40], [80]]) >= APPENDIX, np.array([4, 10.1, 33.3]), 0.0))
    assert -plan.cost_usd == pytest.approx(-0.01565, abs=1e-9)
    assert plan.power_kw == pytest.approx([0, 0, 3.05])
    assert plan.job_slots == ((0, 1, 3, 4),)


def ways_to_run(job, slots):
    yield np.zeros(slots), job.undone_usd
    for chosen in combinations(range(job.first, job.end), len(job.stages_kw)):
        if any((b - a - 1) % job.pause_slots for a, b in pairwise([job.first - 1, *chosen])):
            continue
        power_kw = np.zeros(slots)
        power_kw[list(chosen)] = job.stages_kw
        late = chosen[-1] + 1 - job.due
        yield power_kw, job.late_usd_per_slot * late if late > 0 else -job.on_time_usd


def ways_to_store(store, slots):
    """Every path of whole kWh, which holds an optimum where all sizes are whole and nothing is lost."""
    for levels in product(range(int(store.capacity_kwh) + 1), repeat=store.end - store.first):
        power_kw = np.zeros(slots)
        power_kw[store.first : store.end] = np.diff(levels, prepend=store.start_kwh)
        if power_kw.max() <= store.charge_kw and power_kw.min() >= -store.discharge_kw:
            yield power_kw, max(store.wanted_kwh - levels[-1], 0) * 0.5


def brute_force_usd(home, terms):
    """Tries every schedule, every whole subscription and every whole draw from the grid."""
    slots = len(home.load_kw)
    ways = [list(ways_to_run(job, slots)) for job in home.jobs]
    ways += [list(ways_to_store(store, slots)) for store in home.stores]
    together = list(product(*ways))
    use_kw = np.array([home.load_kw + sum(kw for kw, _ in way) for way in together])
    other_usd = np.array([sum(usd for _, usd in way) for way in together])
    grid_kw = np.arange(12)[:, None, None]
    shed_kw = (use_kw - home.solar_kw - grid_kw).clip(0)
    possible = (shed_kw <= home.load_kw) & (grid_kw <= use_kw)
    if isinstance(terms, Prices):
        contracts = [(terms.price_usd_mwh, np.inf, 0.0)]
    else:
        strips = product(range(8), repeat=len(terms.served)) if terms.power_kw is None else [terms.power_kw]
        charges = slots * terms.priority_charge_usd_mwh
        contracts = [(terms.service_charge_usd_mwh, np.dot(kw, terms.served), charges @ kw) for kw in strips]
    totals = []
    for price, most_kw, reserved in contracts:
        costs = np.where(possible & (grid_kw <= most_kw), price * grid_kw + 500 * shed_kw, np.inf)
        totals.append(((costs.min(axis=0).sum(axis=1) + reserved) / 1000 + other_usd).min())
    return min(totals)


def small_home(chance, stores):
    slots = 5 if stores else 7

    def job():
        stages = tuple(chance.integers(1, 4, chance.integers(1, 4)).astype(float).tolist())
        first, due, pause = (
            int(n) for n in (chance.integers(0, 3), chance.integers(3, 6), chance.integers(1, 3))
        )
        return Job(stages, first, due, slots, chance.uniform(0, 0.3), chance.uniform(0.3, 3), 0.1, pause)

    load_kw, solar_kw = (
        chance.integers(0, 3, slots),
        chance.integers(0, 3, slots) * (chance.random(slots) < 0.4),
    )
    kept = (Store(0, slots, 2, 1, 2, 1.0), Store(1, 4, 3, 1, 1, 1.0, 1, 3))[stores - 1 : stores]
    return Household(load_kw * 1.0, solar_kw * 1.0, 1.0, (job(),) if stores else (job(), job()), kept)


@pytest.mark.parametrize("seed", range(18))
def test_scheduling_equals_brute_force(seed):
    chance = np.random.default_rng(seed)
    home = small_home(chance, stores=seed % 3)
    price = chance.choice([-40.0, 10, 30, 80, 200, 900], len(home.load_kw))
    service = Service(np.array([price <= 30, price <= 200]), np.array([15.0, 60]), chance.choice([0.0, 20]))
    for terms in (Prices(price), replace(service, power_kw=chance.integers(0, 4, 2) * 1.0)):
        assert schedule(home, terms).cost_usd == pytest.approx(brute_force_usd(home, terms), abs=1e-6)
    chosen, whole_usd = schedule(home, service), brute_force_usd(home, service)
    if home.stores:
        # A battery can make a fraction of a kW the best strip.
        assert chosen.cost_usd <= whole_usd + 1e-6
    else:
        assert chosen.cost_usd == pytest.approx(whole_usd, abs=1e-6)


def test_a_battery_does_not_charge_and_discharge_at_once_to_burn_power_at_a_negative_price():
    home = Household(np.zeros(3), np.zeros(3), 1.0, (), (Store(0, 3, 1.0, 5.0, 5.0, 0.5),))
    plan = schedule(home, Prices(np.array([-100.0, -200, -100])))
    assert plan.grid_kw == pytest.approx([0, 2, 0])
    assert plan.gap_usd < 1e-6


def test_a_solver_without_time_gives_a_plan_that_works_and_a_gap_that_holds_the_optimum():
    home = replace(WASHER, load_kw=np.ones(10), stores=(Store(2, 8, 9, 2, 2, 0.9, 1, 9),))
    service = Service(np.array([[20], [40], [80]]) >= APPENDIX, np.array([4, 10.1, 33.3]), 5.0)
    hurried, best = schedule(home, service, Limits(seconds=0)), schedule(home, service)
    assert hurried.stopped
    assert hurried.cost_usd - hurried.gap_usd <= best.cost_usd <= hurried.cost_usd
    assert (hurried.grid_kw <= hurried.power_kw @ service.served + 1e-9).all()
    used_kw = home.load_kw - hurried.shed_kw + hurried.jobs_kw + hurried.stores_kw[0]
    assert hurried.grid_kw == pytest.approx(used_kw)


@pytest.mark.parametrize("seed", range(12))
def test_the_search_without_a_solver_agrees_with_the_solver(seed):
    chance, slots = np.random.default_rng(seed), 72
    load_kw, solar_kw = chance.gamma(2, 0.6, slots), chance.gamma(1, 2, slots) * (chance.random(slots) < 0.3)
    battery = Store(0, slots, chance.uniform(1, 6), 1.5, 1.5, 0.9) if seed % 3 else None
    interrupted = chance.choice(4, slots // 3, p=[0.6, 0.2, 0.15, 0.05]).repeat(3)
    charges, use_charge = np.array([12.0, 25, 36]), [0.0, 20, 470][seed % 4 % 3]
    home = Household(load_kw, solar_kw, 0.5, (), (battery,) if battery else ())
    service = Service(np.arange(3)[:, None] >= interrupted, charges, use_charge)
    weeks = Weeks(
        (load_kw - solar_kw)[:, None], interrupted[:, None], slots, 0.5, battery, 500, use_charge, charges
    )
    some_kw = chance.uniform(0, 0.8, 3)
    given_usd, found_usd = weeks.cost_usd(np.array([some_kw, best_strips(weeks, some_kw)]))
    assert given_usd == pytest.approx(schedule(home, replace(service, power_kw=some_kw)).cost_usd, abs=1e-6)
    assert found_usd == pytest.approx(schedule(home, service).cost_usd, rel=0.01)
