"""The Texas stock beside the data that it should resemble."""

import numpy as np
import polars as pl
import pytest

from benchmarks.stock import PROFILE, PROFILE_WEATHER, against_ercot, against_resstock, month_share
from gridloop.contracts.chance import hash_names
from gridloop.simulator.household import Households
from gridloop.simulator.stock import Stock, draw_homes

TEXAS = {"kind": "texas"}
HEADER = {"writer": "w", "known_at": 0, "feeder_id": "f"}


def test_it_follows_ercots_summer_profile_where_the_papers_stock_does_not(data):
    texas, paper = (against_ercot(data / PROFILE, data / PROFILE_WEATHER, s, 200) for s in (TEXAS, {}))
    assert texas.cv_rmse <= 0.12 < paper.cv_rmse
    assert abs(texas.stock.peak_hour - texas.reference.peak_hour) <= 1


@pytest.mark.parametrize(("season", "most"), [("winter", 0.2), ("summer", 0.12)])
def test_it_follows_resstock_in_shape_and_in_size(data, season, most):
    found = against_resstock(data, season, TEXAS, 200)
    assert found.cv_rmse <= most
    assert found.scale == pytest.approx(1, abs=0.1)


def test_its_energy_in_a_cold_january_is_within_a_fifth_of_ercots(data):
    assert month_share(data, 2024, 1, TEXAS, 200) == pytest.approx(1, abs=0.2)


def test_its_other_load_is_resstocks(data):
    homes = draw_homes(HEADER, range(300), 0, Stock(kind="texas"))
    hashes, area_m2 = hash_names(h.home_id for h in homes), np.array([h.floor_area_m2 for h in homes])
    resstock = pl.read_parquet(data / "homes/homes_simulated_resstock_travis_2018.parquet")
    mean_kw = Households(hashes, 0, area_m2, "America/Chicago", "texas").mean_kw.mean()
    assert mean_kw == pytest.approx(resstock["non_hvac_kwh"].mean(), rel=0.05)


def test_only_its_heat_pumps_have_strips_and_their_contracts_allow_for_them():
    for home in draw_homes(HEADER, range(60), 0, Stock(kind="texas")):
        assert (home.hvac.strips_kw > 0) == (home.hvac.heating == "heat_pump")
        assert home.hvac.heating == "gas" or home.contract_kw > home.hvac.heating_kw + home.hvac.strips_kw
        assert home.fault() is None
    assert not any(home.hvac.strips_kw for home in draw_homes(HEADER, range(60), 0, Stock()))
