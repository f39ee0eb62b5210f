from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from gridloop.contracts.errors import InputError
from gridloop.studies.homes import fit_homes, fit_tables
from tests.homes.made_up import Town, table_of

YEAR = Town(date(2018, 1, 1), days=365)
HOURS = np.arange(8760)
AWAY = (HOURS >= 24 * 200) & (HOURS < 24 * 214)


@pytest.fixture(scope="module")
def meters():
    town = YEAR
    return town.meters(
        gas=town.usual(),
        pump=town.usual() + town.heating(0.17),
        strips=town.usual() + town.heating(0.55),
        heat_only=town.other() + town.heating(0.3),
        solar=town.solar(),
        import_only=town.solar().clip(0),
        holiday=np.where(AWAY, 0.15, town.usual()),
        moved=town.usual() * np.where(HOURS < 24 * 190, 1, 2),
        new=np.where(HOURS > 8760 - 24 * 5, town.usual(), np.nan),
        empty=np.full(8760, 0.1),
        shed=town.other(),
    )


@pytest.fixture(scope="module")
def fit(meters):
    return fit_homes(meters, YEAR.weather)


@pytest.fixture(scope="module")
def homes(fit):
    return {home.meter_id: home for home in fit.homes}


def hvac_of(fit, meter_id):
    return fit_tables(fit)["hvac"].filter(meter_id=meter_id)


def test_heating_types_are_told_apart(homes):
    assert [homes[name].heating for name in ("gas", "pump", "strips")] == ["gas", "heat_pump", "resistance"]
    assert (homes["heat_only"].cooling_kw, homes["gas"].heating_kw) == (0, 0)


@pytest.mark.parametrize("name", ["gas", "pump", "strips", "solar"])
def test_cooling_in_the_hottest_hours_is_found(homes, name):
    hottest = np.argsort(-YEAR.outdoor_c)[:100]
    assert homes[name].hot_kw == pytest.approx(YEAR.cooling()[hottest].mean(), rel=0.12)
    assert YEAR.cooling().max() <= homes[name].cooling_kw < 1.7 * YEAR.cooling().max()


def test_heating_in_the_coldest_hours_is_found(homes):
    coldest = np.argsort(YEAR.outdoor_c)[:100]
    assert homes["strips"].cold_kw == pytest.approx(YEAR.heating(0.55)[coldest].mean(), rel=0.12)


def test_homes_that_cannot_be_fitted_are_named_with_the_reason(fit):
    reasons = {name: reason.partition(":")[0] for name, reason in fit.summary["left_out"].items()}
    assert reasons == {"new": "too little data", "empty": "an empty house", "shed": "no response to weather"}
    assert fit.summary["homes"] == 8
    assert fit.warnings == []


def test_solar_panels_are_noted_whether_or_not_the_meter_counts_export(homes):
    assert [name for name, home in homes.items() if "solar panels" in home.notes] == ["import_only", "solar"]
    assert homes["solar"].solar_kw == pytest.approx(5 * 0.85, rel=0.15)


def test_an_empty_fortnight_has_no_cooling_and_does_not_lower_the_rest(fit, homes):
    assert homes["holiday"].notes == ("empty on 13 days",)
    assert hvac_of(fit, "holiday")["cooling_kwh"].to_numpy()[AWAY].max() < 0.02
    assert homes["holiday"].hot_kw == pytest.approx(homes["gas"].hot_kw, rel=0.05)


def test_a_new_occupant_is_noted_and_the_home_is_sized_for_them(homes):
    (note,) = homes["moved"].notes
    assert "about 2018-07-10, as with a new occupant" in note
    assert homes["moved"].hot_kw == pytest.approx(2 * homes["gas"].hot_kw, rel=0.15)
    assert homes["gas"].notes == ()


def test_a_homes_fit_does_not_depend_on_its_neighbours(meters, homes):
    alone = fit_homes(replace(meters, meter_ids=("gas",), kwh=meters.kwh[:, :1]), YEAR.weather).homes[0]
    assert alone.hot_kw == pytest.approx(homes["gas"].hot_kw, rel=0.02)


def test_the_error_is_that_of_weeks_that_the_fit_has_not_seen():
    town = Town(days=56)
    kwh = town.usual()
    spoiled = kwh + 3 * (np.arange(len(kwh)) // 168 % 2)
    errors = [fit_homes(town.meters(home=each), town.weather).summary["cv_rmse"] for each in (kwh, spoiled)]
    assert errors[0] < 0.2
    assert errors[1] == pytest.approx(3 / (kwh.mean() + 3), rel=0.1)


@pytest.mark.parametrize("minutes", [1, 15, 30, 60])
def test_heating_and_cooling_have_the_meters_intervals_and_stay_within_them(minutes):
    town = Town()
    meters = town.street(2, minutes)
    meters.kwh[100:140, 0] = np.nan
    hvac = fit_tables(fit_homes(meters, town.weather))["hvac"]
    assert hvac.columns == ["meter_id", "interval_start_utc", "cooling_kwh", "heating_kwh"]
    assert hvac.filter(meter_id="001")["cooling_kwh"].sum() == pytest.approx(town.cooling().sum(), rel=0.15)
    if minutes > 1:
        both = hvac.join(table_of(meters), on=["meter_id", "interval_start_utc"], how="full")
        assert both.null_count().sum_horizontal().item() == 0
        assert both.select(pl.col("cooling_kwh").is_between(0, pl.col("kwh")).all()).item()


@pytest.mark.parametrize(
    ("weather", "meters_later_h", "said"),
    [
        (replace(YEAR.weather, time=YEAR.start + 6 * 3600), 0, "is warmest at 2"),
        (YEAR.weather, -6, "hours before the temperature"),
        (YEAR.weather, 6, "time zone"),
        (Town(date(2018, 1, 1), 365, seed=1).weather, 0, "Check the place and the year"),
    ],
)
def test_weather_that_does_not_fit_the_meters_gets_a_warning(weather, meters_later_h, said, caplog):
    meters = YEAR.street(2)
    fit = fit_homes(replace(meters, interval_start=meters.interval_start + 3600 * meters_later_h), weather)
    assert said in fit.warnings[0]
    assert said in caplog.text


def test_every_fault_in_the_arguments_is_named():
    with pytest.raises(InputError, match=r"(?s)meters.*weather.*latitude"):
        fit_homes([3], "weather.csv", latitude=100)


@pytest.mark.parametrize("value", [9999, -9999, 99.99])
def test_an_impossible_reading_is_named_and_changes_neither_the_fit_nor_the_ranking(value):
    town = Town()
    meters = town.street(2, 15)
    sound = fit_homes(meters, town.weather).homes[0]
    meters.kwh[4 * town.outdoor_c.argmax(), 0] = value
    fit = fit_homes(meters, town.weather)
    home = fit.homes[0]
    assert (home.hot_kw, home.cooling_kw) == pytest.approx((sound.hot_kw, sound.cooling_kw), rel=0.02)
    assert fit.summary["notes"] == {"000": ["impossible readings left out: 1"]}
    (warning,) = fit.warnings
    assert "'000', have readings far beyond" in warning


def test_readings_in_watt_hours_are_doubted_and_a_large_customer_keeps_its_readings():
    town = Town()
    fit = fit_homes(town.meters(home=town.usual(), large=1000 * town.usual()), town.weather)
    (warning,) = fit.warnings
    assert "1 of the meters use too much for a home, such as 'large'" in warning
    assert fit.summary["notes"] == {}
