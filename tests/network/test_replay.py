"""Replays on a network. ``python -m benchmarks.network summer`` runs a whole summer."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from gridloop.contracts.dapp import FeederPlan
from gridloop.contracts.network_state import NetworkReadings
from gridloop.contracts.readings import MeterReadings
from gridloop.grid.circuit import Circuit
from gridloop.grid.flow import PowerFlow
from gridloop.grid.homes import Attachment
from gridloop.replay import read_scenario, replay
from gridloop.replay.run import embedded
from gridloop.reports.replay import write_replay


def hot_day(data, **options):
    day = date(2016, 8, 11)
    files = {
        "prices": [str(data / "prices" / "prices_rtm_HB_SOUTH_2016.csv.gz")],
        "weather": [str(data / "weather" / "weather_austin_2016.csv.gz")],
    }
    return read_scenario(None, {**files, "from": day, "to": day, "network": "weak", **options})


@pytest.fixture(scope="module")
def heard():
    return []


@pytest.fixture(scope="module")
def result(data, heard):
    def host(plan, recorder, progress):
        listen = recorder.listen

        def overhear(message):
            if message.feeder_id == "market-1" and isinstance(message, MeterReadings | NetworkReadings):
                heard.append(message)
            listen(message)

        recorder.listen = overhear
        embedded(plan, recorder, progress)

    return replay(hot_day(data, programs=["market", "dapp"], limit_kw=1e5), host=host)


def test_the_closed_loop_avoids_the_markets_violations_and_keeps_its_gain(result):
    closed, open_ = result.summary["programs"]["market"], result.summary["companions"]["market-no-network"]
    assert open_["network"]["violation_intervals"] >= 3
    assert closed["network"]["violation_intervals"] <= 0.1 * open_["network"]["violation_intervals"]
    assert closed["welfare_gain_usd"] >= 0.8 * open_["welfare_gain_usd"] > 0
    assert closed["constrained_intervals"] > 0
    assert closed["network"]["largest_estimate_error_pu"] < 0.005
    assert closed["network"]["fixed_rating_intervals"] == 0
    assert not result.warnings


def test_dapp_plans_within_the_networks_limits_and_is_set_beside_one_time_of_use_price(result):
    run = result.runs["dapp"]
    last = run.kept(FeederPlan)[-1]
    assert 1500 < min(last.limit_kw) <= max(last.limit_kw) < 2300
    dapp, common = result.summary["programs"]["dapp"], result.summary["companions"]["time_of_use"]
    assert dapp["network"]["lowest_voltage_pu"] > common["network"]["lowest_voltage_pu"]


def test_the_simulators_sensors_read_its_homes_power_flow_with_the_stated_noise(result, heard):
    (log,) = result.runs["market"].feeders
    settings = log.feeder.network
    circuit = Circuit(settings.model)
    homes = Attachment(circuit, [home.connection for home in log.roster.homes], 0.95)
    power_kw = np.array([meters.energy_kwh * 12 for meters in heard[::2]])
    flow = PowerFlow(circuit).solve(homes.load_kva(power_kw))
    errors = [
        ((reading.voltage_pu or reading.power_kw)[0] - flow.reading(sensor, case)[0].real) / sensor.sigma
        for case, message in enumerate(heard[1::2])
        for sensor, reading in zip(settings.sensors, message.readings, strict=True)
    ]
    assert (np.mean(errors), np.std(errors)) == pytest.approx((0, 1), abs=0.06)
    assert log.network.lowest_voltage_pu == pytest.approx(flow.voltage_pu[1:].min(axis=(1, 2)))


def test_the_report_and_the_tables_show_voltages_and_the_moving_limit(result, tmp_path):
    write_replay(result, tmp_path)
    page, table = (tmp_path / "report.html").read_text(), pl.read_parquet(tmp_path / "network.parquet")
    assert all(title in page for title in ("Lowest voltage", "The moving limit under market", "at its worst"))
    assert "Under one time-of-use price for all there were" in page
    market = table.filter(run="market").join(
        pl.read_parquet(tmp_path / "market.parquet"), "interval_start_utc"
    )
    assert market["limit_kw"].n_unique() > 200
    assert market["limit_kw"].to_list() == market["limit_kw_right"].to_list()
    assert table.filter(run="flat")["limit_kw"].null_count() == 288


def test_a_scenario_finds_its_network_beside_it_and_a_missing_one_is_refused(cli, tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study" / "s.toml").write_text('network = "net.json"\n[network_settings]\nsensed_ends = 2\n')
    refused = cli("replay", "study/s.toml")
    assert refused.code == 2
    assert "study/net.json: is neither a file nor an example" in refused.err
