"""The recommended settings, on the synthetic week's hottest days."""

from functools import cache

import numpy as np
import pytest

from gridloop.contracts.market import CreditStatement
from gridloop.replay import read_scenario, replay
from gridloop.simulator.behavior import ignoring


@cache
def run(flat_rate=110.0, preset="recommended", last_day="2030-08-09", **stock):
    options = {
        "preset": preset,
        "homes": 60,
        "from": "2030-08-07",
        "to": last_day,
        "flat_rate": flat_rate,
    }
    return replay(read_scenario(options=options | {"stock": stock}))


def margin_over_flat_usd(result):
    market, flat = (result.summary["programs"][name] for name in ("market", "flat"))
    return (market["bills_usd"] - market["procurement_usd"]) - (flat["bills_usd"] - flat["procurement_usd"])


def credits_usd(result):
    market = result.runs["market"]
    return market.energy_kwh * result.inputs.flat_rate_usd_mwh / 1000 - market.bill_usd


def test_the_operator_keeps_a_part_and_no_bill_is_above_the_flat_rate():
    result = run()
    assert margin_over_flat_usd(result) > 0
    assert credits_usd(result).min() > -1e-5
    true_value_usd = margin_over_flat_usd(result) + credits_usd(result).sum()
    said = result.runs["market"].kept(CreditStatement)[-1]
    assert said.value_usd.value == pytest.approx(true_value_usd, rel=0.25)
    assert said.credit_usd == pytest.approx(credits_usd(result).sum(), abs=1e-3)


def test_the_flat_rate_has_no_part_in_what_homes_do():
    assert run(flat_rate=300.0).runs["market"].load_kw.tolist() == run().runs["market"].load_kw.tolist()


def test_the_market_makes_no_new_peak_and_the_fleet_does_not_fall_into_step():
    market_kw, flat_kw = (run().runs[name].load_kw[0] for name in ("market", "flat"))
    assert market_kw.max() <= flat_kw.max()
    assert np.abs(np.diff(market_kw)).mean() <= 1.25 * np.abs(np.diff(flat_kw)).mean()


@pytest.mark.parametrize(("thermostat", "last_day"), [("relay", "2030-08-09"), ("setpoint", "2030-08-14")])
def test_homes_that_ignore_dodge_and_misreport_cost_the_operator_nothing(thermostat, last_day):
    """Setpoints move less than relays, so it takes more days to tell who follows the market."""
    cheats = {"ignoring_share": 0.2, "dodging_share": 0.3, "misreporting_share": 0.3}
    result = run(last_day=last_day, thermostat=thermostat, **cheats)
    assert margin_over_flat_usd(result) > 0
    ignorers = ignoring(result.runs["market"].feeders[0].roster)
    assert result.runs["market"].energy_kwh[ignorers] == pytest.approx(
        result.runs["flat"].energy_kwh[ignorers]
    )
    assert credits_usd(result)[ignorers].mean() < 0.2 * credits_usd(result)[~ignorers].mean()
    assert not result.warnings


def test_at_local_prices_dodging_a_spike_costs_the_household_and_not_the_operator():
    fair, dodging = run(None, None), run(None, None, dodging_share=1.0)
    assert dodging.runs["market"].bill_usd.sum() > 1.05 * fair.runs["market"].bill_usd.sum()
    assert [margin_over_flat_usd(fair), margin_over_flat_usd(dodging)] == pytest.approx([0, 0], abs=0.01)
