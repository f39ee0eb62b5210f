from datetime import date
from itertools import product

import numpy as np
import pytest

from gridloop.programs import PROGRAMS
from gridloop.programs.priority.sizing import kept_kw, strips_kw
from gridloop.replay import read_scenario, replay
from gridloop.replay.inputs import Inputs
from gridloop.replay.planning import make_plan
from gridloop.replay.sources import load_history


def test_no_other_strips_cost_a_load_that_cannot_wait_less():
    """Against a search of Eq. 3.51 over all strips in steps of 0.25 kW."""
    load_kw = np.random.default_rng(0).gamma(2, 0.6, (400, 1))
    charges, reliabilities = np.array([10.0, 60.0, 115.0]), np.array([0.6, 0.85, 0.99])

    def cost(power_kw):
        green, yellow, red = power_kw
        served = {0.6: green + yellow + red, 0.25: yellow + red, 0.14: red}
        return charges @ power_kw + 500 * sum(s * (load_kw - kw).clip(0).mean() for s, kw in served.items())

    chosen_kw = strips_kw(kept_kw(load_kw, charges, reliabilities, 500))[:, 0]
    assert chosen_kw.all()
    assert cost(chosen_kw) <= min(map(cost, map(np.array, product(np.arange(0, 4, 0.25), repeat=3)))) + 0.01


def colors_and_sliders(step_usd_mwh):
    """Each home's largest strip, as 0 for green to 2 for red, where each color costs a step more."""
    menu = {
        color: {"reliability": share, "priority_charge_usd_mwh": number * step_usd_mwh}
        for number, (color, share) in enumerate({"green": 0.6, "yellow": 0.85, "red": 0.99}.items())
    }
    options = {"from": date(2030, 8, 8), "to": date(2030, 8, 8), "homes": 30, "programs": ["priority"]}
    options |= {"stock": {"comfort_spread": 1.0}, "priority": menu | {"replay": {"contract": "priority"}}}
    scenario, quiet = read_scenario(None, options), lambda task, done: None
    inputs = Inputs(scenario, load_history(scenario, quiet), quiet, PROGRAMS.service)
    homes = make_plan(inputs, PROGRAMS).feeders[-1].homes
    largest = [max(home.subscription.strips, key=lambda strip: strip.power_kw) for home in homes]
    return np.array([list(menu).index(s.color) for s in largest]), np.array([home.comfort for home in homes])


def test_households_weigh_the_charges_against_their_own_comfort():
    assert (colors_and_sliders(0)[0] == 2).all()
    assert (colors_and_sliders(1e5)[0] == 0).all()
    colors, sliders = colors_and_sliders(10)
    assert sliders[colors == 0].mean() + 0.3 < sliders[colors == 2].mean()


def test_in_a_summer_week_the_preset_leaves_most_homes_better_off_at_the_flat_rates_margin(data):
    files = {
        "prices": [data / "prices" / "prices_rtm_HB_SOUTH_2016.csv.gz"],
        "weather": [data / "weather" / "weather_austin_2016.csv.gz"],
    }
    options = {"from": date(2016, 8, 8), "to": date(2016, 8, 14), "homes": 30, "programs": ["priority"]}
    result = replay(read_scenario(None, files | options | {"preset": "recommended"}))
    own = result.summary["programs"]["priority"]
    assert own["bills_usd"] == pytest.approx(own["procurement_usd"], rel=1e-4)
    assert own["welfare_gain_usd"] > 0
    assert own["homes_better_off"] >= 15
    assert (result.runs["priority"].bill_usd < 1.2 * result.runs["flat"].bill_usd).all()
