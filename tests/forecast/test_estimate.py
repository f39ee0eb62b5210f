"""The forecast service on a live feeder of ten homes, whose units draw 2 kW each."""

import numpy as np
import pytest

from gridloop.contracts.enrolment import Hvac
from gridloop.contracts.load_estimate import LoadEstimate
from gridloop.contracts.market import LoadForecast
from gridloop.contracts.outside import Weather
from gridloop.contracts.readings import FeederReading, HvacReadings, MeterReadings, ThermostatReadings
from gridloop.forecast.estimate.other_load import Lesson, fit
from tests.hosts import LiveFeeder

START = 1_912_532_400 // 3600 * 3600
HOMES = tuple(map(str, range(10)))


def feeder(thermostat="relay", **settings):
    home = {"program": "market", "hvac": Hvac(thermostat=thermostat)}
    return LiveFeeder("forecast", START, dict.fromkeys(HOMES, home), **settings)


def run(live, intervals, homes=HOMES):
    size = len(homes)
    for _ in range(intervals):
        columns = {"power_kw": np.full(size, 2.0), "indoor_c": np.full(size, 24.0), "mode": np.full(size, -1)}
        live.send(HvacReadings(**live.header(), interval_start=live.now - 300, home_ids=homes, **columns))
        live.tick()


def read_meters(live, home_kw, homes=HOMES):
    hour = {"interval_start": START, "duration_s": 3600}
    live.send(MeterReadings(**live.header(), **hour, home_ids=homes, energy_kwh=np.full(len(homes), home_kw)))


def report_half_time(live):
    same = {"indoor_c": 24.0, "heating_s": 0, "cooling_s": 450}
    same |= {"heating_setpoint_c": 20.0, "cooling_setpoint_c": 24.0}
    columns = {name: np.full(10, value) for name, value in same.items()}
    quarter = {"interval_start": live.now - 900, "duration_s": 900}
    live.send(ThermostatReadings(**live.header(), **quarter, home_ids=HOMES, **columns))


def test_other_load_is_guessed_until_late_meters_teach_it_and_a_correction_replaces_it():
    live = feeder(head_meter=False)
    run(live, 30)
    guess, forecast = live.of(LoadEstimate)[-1], live.of(LoadForecast)[-1]
    assert (guess.power_kw, guess.learned) == (20 + 8, False)
    assert forecast.guessed_kw == forecast.unresponsive_kw > 8

    read_meters(live, 3.5, HOMES[:5])
    run(live, 1)
    assert live.of(LoadEstimate)[-1].power_kw == pytest.approx(35)
    forecast = live.of(LoadForecast)[-1]
    assert (forecast.unresponsive_kw, forecast.guessed_kw, forecast.missing) == (pytest.approx(15), 0, ())
    assert forecast.margin_kw > live.of(LoadEstimate)[-1].margin_kw > 0

    live.worker.restart()
    read_meters(live, 2.5)
    run(live, 12)
    assert live.of(LoadEstimate)[-1].power_kw == pytest.approx(25)


def test_a_silent_unit_is_not_taken_to_be_off():
    live = feeder(head_meter=False)
    run(live, 2, HOMES[:5])
    assert live.of(LoadEstimate)[-1].unreported_kw > 8 + 1


@pytest.mark.parametrize(("outdoor_c", "strips_kw"), [(-20.0, 10.0), (5.0, 0.0)])
def test_silent_heat_pumps_count_with_their_strips_in_a_freeze(outdoor_c, strips_kw):
    def estimate_kw(strips_kw):
        hvac = Hvac(heating="heat_pump", heating_kw=3.0, strips_kw=strips_kw)
        home = {"program": "market", "hvac": hvac}
        live = LiveFeeder("forecast", START, dict.fromkeys(HOMES, home), head_meter=False)
        live.send(
            Weather(writer="driver", known_at=START, place="default", time=START, temperature_c=outdoor_c)
        )
        live.tick()
        return live.of(LoadEstimate)[-1].power_kw

    assert estimate_kw(10.0) - estimate_kw(0.0) == pytest.approx(len(HOMES) * strips_kw)


def test_a_head_that_never_reports_gets_an_estimate_and_one_that_has_reported_does_not():
    never, once = feeder(), feeder()
    once.send(FeederReading(**once.header(), interval_start=START - 300, power_kw=500.0))
    run(never, 6)
    run(once, 6)
    assert never.of(LoadForecast)[-1].unresponsive_kw > 8
    assert not once.of(LoadEstimate)


@pytest.mark.parametrize("head_meter", [True, False])
def test_run_time_that_comes_every_quarter_hour_is_not_taken_for_other_load(head_meter):
    live = feeder("setpoint", head_meter=head_meter)
    for _ in range(24):
        if live.now % 900 == 0:
            report_half_time(live)
        if head_meter:
            live.send(FeederReading(**live.header(), interval_start=live.now - 300, power_kw=27.0))
        elif live.now == START + 3600:
            read_meters(live, 2.7)
        live.tick()
    for forecast in live.of(LoadForecast)[-6:]:
        assert (forecast.unresponsive_kw, forecast.missing) == (pytest.approx(7), ())
    assert [each.power_kw for each in live.of(LoadEstimate)[-6:]] == ([] if head_meter else [27] * 6)


def test_the_fit_finds_each_hours_level_and_the_effect_of_heat():
    lessons = [
        Lesson(hour, False, outdoor_c, 0.5 + hour / 24 + 0.1 * (outdoor_c - 20), 1.0)
        for hour in range(24)
        for outdoor_c in (24.0, 28.0, 32.0)
    ]
    assert fit(lessons).predict(12.5, False, 36.0)[0] == pytest.approx(0.5 + 0.5 + 1.6, rel=0.02)


def test_the_margin_covers_units_that_cycle_within_their_reports_and_the_market_does_not_count_it_twice():
    live = feeder("setpoint", head_meter=False)
    for _ in range(96):
        if live.now % 900 == 0:
            report_half_time(live)
        if live.now == START + 3600:
            read_meters(live, 2.7)
        live.tick()
    estimate = live.of(LoadEstimate)[-1]
    # Ten units of 4 kW that are each on or off by the toss of a coin.
    tossed_kw = 4 * np.sqrt(10 / 4)
    swings_kw = np.sqrt(estimate.margin_kw**2 - estimate.unreported_margin_kw**2) / 1.645
    assert swings_kw == pytest.approx(tossed_kw, rel=0.15)
    assert live.of(LoadForecast)[-1].margin_kw < 2 * estimate.unreported_margin_kw < estimate.margin_kw * 2
