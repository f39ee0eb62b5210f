import numpy as np
import pyomo.environ as pyo
import pytest

from gridloop.contracts.errors import InputError
from gridloop.solver.highs import Limits, Solver, solve


def wyndor():
    """Hillier and Lieberman's first example: the optimum is 36 at (2, 6), with duals 0, 1.5 and 1."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], domain=pyo.NonNegativeReals)
    model.hours = pyo.Param(initialize=18, mutable=True)
    model.plants = pyo.ConstraintList()
    model.plants.add(model.x[0] <= 4)
    model.plants.add(2 * model.x[1] <= 12)
    model.plants.add(3 * model.x[0] + 2 * model.x[1] <= model.hours)
    model.profit = pyo.Objective(expr=3 * model.x[0] + 5 * model.x[1], sense=pyo.maximize)
    return model


def knapsacks(domain, items=40):
    weights = np.random.default_rng(1).integers(100, 1000, (5, items)).tolist()
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(items), domain=domain)
    model.fits = pyo.ConstraintList()
    loads = [sum(weight * model.x[i] for i, weight in enumerate(row)) for row in weights]
    for load, row in zip(loads, weights, strict=True):
        model.fits.add(load <= sum(row) // 2)
    model.value = pyo.Objective(expr=sum(loads), sense=pyo.maximize)
    return model


def test_a_linear_program_gives_its_optimum_and_duals():
    model = wyndor()
    solver = Solver(model)
    outcome = solver.solve()
    assert (outcome.status, outcome.objective, outcome.gap) == ("optimal", pytest.approx(36), 0)
    assert [model.x[0].value, model.x[1].value] == pytest.approx([2, 6])
    assert solver.duals(model.plants.values()) == pytest.approx([0, 1.5, 1])


def test_a_held_model_follows_its_parameters_and_forgets_earlier_limits():
    model = wyndor()
    solver = Solver(model)
    solver.solve(Limits(iterations=0))
    model.hours = 19
    assert solver.solve().objective == pytest.approx(37)


def test_infeasible_and_unbounded_models_say_so():
    model = wyndor()
    model.hours = -1
    assert (solve(model).status, solve(model).has_solution) == ("infeasible", False)
    model.plants.deactivate()
    assert solve(model).status == "unbounded"


def test_a_node_limit_gives_the_same_best_solution_and_gap_every_time():
    model = knapsacks(pyo.Binary)
    outcome = solve(model, Limits(nodes=2))
    assert (outcome.status, outcome.timed_out) == ("stopped", False)
    assert pyo.value(model.value) == pytest.approx(outcome.objective)
    assert outcome.gap == pytest.approx(1 - outcome.objective / outcome.bound)
    assert outcome.gap > 0
    assert solve(knapsacks(pyo.Binary), Limits(nodes=2)) == outcome


def test_limits_on_iterations_and_seconds_stop_a_solve():
    assert solve(knapsacks(pyo.UnitInterval), Limits(iterations=1)).status == "stopped"
    outcome = solve(knapsacks(pyo.Binary), Limits(seconds=0))
    assert (outcome.status, outcome.timed_out) == ("stopped", True)


@pytest.mark.parametrize("seconds", [-1, float("nan"), float("inf")])
def test_an_impossible_limit_is_refused(seconds):
    with pytest.raises(InputError, match="seconds"):
        Limits(seconds=seconds)
