"""A hundred units of 4 kW that usually run half the time: 200 kW, which cycle with a deviation of 20 kW."""

from types import SimpleNamespace

import numpy as np
import pytest

from gridloop.programs.market.setpoint_guard import SetpointGuard
from gridloop.programs.market.setpoints import Held, UsualDay
from tests.rosters import roster

HOMES, DAY_S = roster(*[{}] * 100), 86_400


def guard(*, day_mean_kw, days=7, set_back=False, dear=False, delayed_s=0):
    """With the homes whose present setpoint it may deny, and those whose return it may."""
    own = np.full(100, 24.0)
    thermostats = SimpleNamespace(
        held=Held(delayed_s=np.full(100, delayed_s), usual_day=UsualDay(day_mean_kw, days * DAY_S)),
        choice=SimpleNamespace(own=own, rated_kw=np.full(100, 4.0)),
        bidding=np.ones(100, dtype=bool),
        kept=own + 2 * set_back,
        wanted=own,
        dear=np.full(100, dear),
        noise_kw=20.0,
        usual_noise_kw=20.0,
        bias_kw=0.0,
    )
    step = SimpleNamespace(roster=HOMES, feeder=HOMES.feeder)
    made = SetpointGuard(thermostats, [SimpleNamespace(usual_kw=200.0)], 0.0, step)
    return made, *(made.ranks(np.zeros(200)) == 0).reshape(2, -1).sum(axis=1)


@pytest.mark.parametrize(
    ("state", "homes"),
    [
        ({"day_mean_kw": 120}, 100),
        ({"day_mean_kw": 190}, 0),
        ({"day_mean_kw": 120, "days": 1}, 0),
        ({"day_mean_kw": 120, "days": 1, "dear": True}, 100),
        ({"day_mean_kw": 120, "set_back": True}, 0),
    ],
    ids=["at a peak", "at a steady load", "in its first days", "unless power is dear", "never twice"],
)
def test_the_guard_sets_homes_back_only_for_a_peak(state, homes):
    assert guard(**state)[1] == homes


def test_homes_wait_out_a_peak_but_recover_at_a_steady_load_whatever_the_ceiling():
    assert 150 < guard(day_mean_kw=120, set_back=True)[0].room_kw(0.0) < 200
    assert guard(day_mean_kw=190, set_back=True)[0].room_kw(0.0) > 200
    assert 350 < guard(day_mean_kw=120, set_back=True)[0].room_kw(400.0) < 380


def test_homes_return_one_by_one_after_three_to_five_hours():
    waiting = [guard(day_mean_kw=120, set_back=True, delayed_s=hours * 3600)[2] for hours in (3, 4, 5)]
    assert (waiting[0], waiting[2]) == (100, 0)
    assert 30 < waiting[1] < 70
