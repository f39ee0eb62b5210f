from types import SimpleNamespace

import numpy as np
import pytest

from gridloop.comfort import thermal
from gridloop.contracts.enrolment import Hvac
from gridloop.contracts.readings import COOL, HEAT, HvacReadings
from gridloop.programs.market.bidding.learning import REFIT_S, Window
from gridloop.runtime.homes.roster import HvacColumns
from gridloop.runtime.saving.state import Snapshots, rebuild

ROSTER = SimpleNamespace(rows=lambda home_ids: np.array([int(name) for name in home_ids]))


def take(window, number, indoor_c):
    """``indoor_c`` is by row."""
    readings = HvacReadings(
        writer="gateway",
        known_at=0,
        interval_start=window.start + 300 * number,
        home_ids=tuple(map(str, indoor_c)),
        indoor_c=np.array(list(indoor_c.values()), dtype=float),
        power_kw=np.full(len(indoor_c), 4.0),
        mode=np.full(len(indoor_c), COOL),
    )
    window.take(readings, ROSTER)


def test_each_interval_is_saved_once_and_again_only_for_a_late_reading():
    window, snapshots, stored = Window(size=1000), Snapshots(), {}
    for number in range(48):
        take(window, number, dict.fromkeys(range(999), 24))
        stored |= (changes := snapshots.save({"window": window}))
        assert sum(map(len, changes.values())) < 18 * 1000
    take(window, 3, {999: 21})
    stored |= (changes := snapshots.save({"window": window}))
    assert len(changes) == 1
    indoor_c, _, _ = rebuild(Snapshots().load(stored)["window"], Window).tables()
    np.testing.assert_array_equal(indoor_c[3:6, 998:], [[24, np.nan], [24, 21], [24, np.nan]])


@pytest.mark.parametrize(("gap_s", "first_c"), [(0, 25), (REFIT_S, np.nan)])
def test_a_window_begins_where_the_last_ended_and_makes_room_for_new_homes(gap_s, first_c):
    window = Window(size=1)
    take(window, 47, {0: 25})
    window.restart(REFIT_S + gap_s)
    take(window, 0, {0: 26})
    window.grow(2)
    take(window, 1, {1: 20})
    indoor_c, mode, _ = window.tables()
    np.testing.assert_array_equal(indoor_c[:3], [[first_c, np.nan], [26, np.nan], [np.nan, 20]])
    assert mode[:2].tolist() == [[COOL, 0], [0, COOL]]


@pytest.mark.parametrize("modes", [(0, COOL), (0, HEAT), (0, HEAT, COOL)])
@pytest.mark.parametrize("unknown_share", [0, 0.2])
def test_the_sums_are_those_of_the_normal_equations(modes, unknown_share):
    chance = np.random.default_rng(0)
    indoor_c, outdoor_c = chance.uniform(20, 25, (49, 1)), chance.uniform(0, 40, 48)
    indoor_c[chance.random(49) < unknown_share] = np.nan
    mode, power_kw = chance.choice(modes, (48, 1)), chance.uniform(1, 5, (48, 1))
    energies_kwh = power_kw * (mode == HEAT) / 12, -power_kw * (mode == COOL) / 12
    rows = np.column_stack(
        [outdoor_c - indoor_c[:-1, 0], *energies_kwh, np.ones(48), np.diff(indoor_c[:, 0])]
    )
    rows = rows[np.isfinite(rows).all(axis=1)]
    sums = thermal.moments(indoor_c, outdoor_c, mode, power_kw, HvacColumns([Hvac(heating="heat_pump")]))
    np.testing.assert_allclose(sums[..., 0], rows[:, :4].T @ rows)
