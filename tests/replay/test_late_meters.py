from datetime import date

import numpy as np
import pytest
from msgspec.structs import replace

from gridloop.contracts.errors import InputError
from gridloop.contracts.market import LocalPrice
from gridloop.contracts.readings import FeederReading, MeterReadings
from gridloop.replay import read_scenario, replay
from tests.hosts import chaotic

DAY = date(2030, 8, 8)
TIMELY = read_scenario(
    options={
        "homes": 12,
        "from": DAY,
        "to": DAY,
        "flat_rate": 45.0,
        "limit_kw": 40.0,
        "rebound_guard": True,
        "programs": ["flat", "market", "hedge", "dapp", "priority"],
    }
)
LATE = replace(TIMELY, head_meter=False, meter_delay_hours=60.0)


@pytest.fixture(scope="module")
def late():
    return replay(LATE)


def test_the_books_close_on_the_same_flat_bills_and_true_load(late):
    timely = replay(replace(TIMELY, programs=("flat",)))
    assert np.array_equal(late.runs["flat"].load_kw, timely.runs["flat"].load_kw)
    assert np.array_equal(late.runs["flat"].bill_usd, timely.runs["flat"].bill_usd)
    assert late.warnings == timely.warnings
    for run in late.programs:
        assert run.energy_kwh.sum() == pytest.approx(run.load_kw.sum() / 12)
    assert late.summary["programs"]["market"]["degraded_intervals"] == 0


def test_services_get_no_head_and_no_meter_early():
    heard = []
    replay(
        replace(LATE, programs=("flat",)),
        host=lambda plan, recorder, _: plan.play(lambda m: (heard.append(m), recorder.listen(m)), float),
    )
    assert not any(isinstance(message, FeederReading) for message in heard)
    delays_s = [m.known_at - m.interval_start - 300 for m in heard if isinstance(m, MeterReadings)]
    assert len(delays_s) == 288
    assert min(delays_s) >= 60 * 3600


def test_the_guard_does_not_remember_the_guess():
    prices = replay(replace(LATE, programs=("market",), meter_delay_hours=20.0)).runs["market"]
    ceilings_kw = [price.guard_kw for price in prices.kept(LocalPrice)]
    assert ceilings_kw[-1] < max(ceilings_kw) - 5


def test_a_disorderly_host_gives_the_same_digest():
    scenario = replace(LATE, programs=("market",), meter_delay_hours=13.0)
    assert replay(scenario, host=chaotic(3, repeats=0.1, restarts=0.01)).digest == replay(scenario).digest


@pytest.mark.parametrize(
    "wrong", [{"meter_delay_hours": -1}, {"meter_delay_hours": 1e6}, {"head_meter": "no"}]
)
def test_a_wrong_value_is_refused_by_name(wrong):
    with pytest.raises(InputError, match="meter"):
        read_scenario(options=wrong)
