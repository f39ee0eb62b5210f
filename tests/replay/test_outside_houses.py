"""The harness of the OCHRE benchmark, with a stand-in for OCHRE."""

from contextlib import contextmanager

import numpy as np
import pytest

from benchmarks.outside_houses import replay_outside
from gridloop.contracts.enrolment import Hvac
from gridloop.replay import read_scenario
from gridloop.replay.sources import load_history


@pytest.mark.parametrize("thermostat", ["relay", "setpoint"])
def test_the_market_steers_outside_houses_and_pays_for_what_they_draw(thermostat):
    drawn_kw = []

    @contextmanager
    def houses(start, end):
        indoor_c, own_kw = np.full(12, 24.0), []

        def run_interval(cools):
            indoor_c[:] += 0.02 * (34 - indoor_c) - 0.5 * cools
            own_kw.append((1.0 + 4.0 * cools).sum())
            return 1.0 + 4.0 * cools, 4.0 * cools, indoor_c.copy()

        yield run_interval
        assert len(own_kw) == (end - start) / 300
        drawn_kw.append(own_kw[1:])

    day = {"from": "2030-08-08", "to": "2030-08-08"}
    scenario = read_scenario(options={"preset": "recommended", "homes": 12, "flat_rate": 60} | day)
    history = load_history(scenario, lambda *_: None)
    result = replay_outside(scenario, history, [Hvac(thermostat=thermostat)] * 12, houses)
    flat_usd, market_usd = np.array(drawn_kw) @ result.inputs.wholesale_usd_mwh / 12_000
    assert result.summary["programs"]["market"]["procurement_usd"] == pytest.approx(market_usd)
    assert market_usd < 0.97 * flat_usd
