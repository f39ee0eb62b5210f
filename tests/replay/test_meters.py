from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from gridloop.contracts.readings import MeterReadings
from gridloop.contracts.series import MeterSeries
from gridloop.replay import History, Scenario, read_scenario, replay, tables
from gridloop.replay.run import embedded
from tests.homes.made_up import Town

DAY = {"from": "2018-07-03", "to": "2018-07-03"}
FILES = ("--meters", "meters.csv", "--prices", "prices.csv", "--weather", "weather.csv")
ON_DAY = ("--from", "2018-07-03", "--to", "2018-07-03")


def awkward_street(town, minutes=60):
    """Usual homes, one with solar panels, an empty one, and one with a gap on the day that is replayed."""
    usual = {f"{number:03d}": town.usual() for number in range(3)}
    gap = np.where(np.arange(len(town.start)) // 6 == 10, np.nan, town.usual())
    return town.meters(minutes, **usual, empty=np.full(len(gap), 0.1), gap=gap, solar=town.solar())


def day_of(meters):
    steps = 24 * 3600 // meters.step_s
    return np.nan_to_num(meters.kwh[2 * steps : 3 * steps])


def run(town, meters, **options):
    """The result, and each run's meter readings with a row for each interval."""
    heard = {}

    def host(plan, recorder, progress):
        def listen(message, own=recorder.listen):
            if type(message) is MeterReadings:
                heard.setdefault(message.feeder_id, []).append(message.energy_kwh)
            own(message)

        recorder.listen = listen
        embedded(plan, recorder, progress)

    history = History(town.prices, town.weather, meters=meters)
    result = replay(read_scenario(options=DAY | options), history, host=host)
    return result, {name: np.array(readings[1:]) for name, readings in heard.items()}


@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_the_flat_runs_energy_peak_cost_and_bills_are_the_meters(minutes):
    town = Town()
    meters = awkward_street(town, minutes)
    result, _ = run(town, meters, programs=["flat"], flat_rate=120)
    kwh, flat = day_of(meters), result.summary["programs"]["flat"]
    assert flat["energy_kwh"] == pytest.approx(kwh.sum(), abs=1e-9)
    assert flat["peak_kw"] == pytest.approx(kwh.sum(axis=1).max() * 60 / minutes, abs=1e-9)
    price_usd_kwh = town.prices.price_usd_mwh[48:72].repeat(60 // minutes) / 1000
    assert flat["procurement_usd"] == pytest.approx(kwh.sum(axis=1) @ price_usd_kwh)
    homes = tables(result)["homes"]
    assert tuple(homes["home_id"]) == meters.meter_ids
    assert homes["bill_usd"].to_numpy() == pytest.approx(0.12 * kwh.sum(axis=0), abs=2e-6)
    assert result.summary["inputs"]["meters"]["missing_share"] == pytest.approx(6 / 24 / 6)
    assert "4.2% of the meters' readings are missing" in " ".join(result.warnings)


@pytest.mark.parametrize("thermostat", ["relay", "setpoint"])
def test_every_program_changes_only_what_the_meters_allow(thermostat):
    town = Town()
    meters = awkward_street(town)
    programs = ["market", "hedge", "dapp", "priority"]
    hedge = {"policy": "strike", "strike_usd_mwh": 30, "setback_c": 3}
    options = {"stock": {"thermostat": thermostat}, "hedge": hedge, "price_timing": "hindsight"}
    result, kwh = run(town, meters, programs=programs, to="2018-07-04", **options)
    flat, measured = result.summary["programs"]["flat"], kwh["flat-1"]
    for name in programs:
        own, figures = kwh[f"{name}-1"], result.summary["programs"][name]
        assert np.array_equal(own[:, 3], measured[:, 3]), "the empty house does not respond"
        assert not own[144:216, 4].any(), "a gap stays one"
        assert own[:, :5].min() >= 0
        assert np.abs(own - measured).sum() > 1
        change_kwh = figures["energy_kwh"] - flat["energy_kwh"]
        assert change_kwh == pytest.approx(
            figures["hvac_kwh"] - flat["hvac_kwh"], abs=0.02 * flat["hvac_kwh"]
        )
        assert figures["ledger_imbalance_usd"] == 0
        assert np.isfinite([value for value in figures.values() if isinstance(value, float)]).all()
    assert result.summary["programs"]["hedge"]["procurement_usd"] < 0.9 * flat["procurement_usd"]
    assert not [warning for warning in result.warnings if "refused" in warning]


@pytest.mark.parametrize("thermostat", ["relay", "setpoint"])
def test_homes_on_which_no_program_acts_use_exactly_what_they_did(thermostat):
    town = Town()
    stock = {"thermostat": thermostat, "ignoring_share": 1}
    _, kwh = run(town, awkward_street(town), programs=["market"], stock=stock)
    assert np.array_equal(kwh["market-1"], kwh["flat-1"])


def test_a_program_saves_on_simulated_homes_meters_about_what_it_saves_on_those_homes():
    town = Town(days=8)
    options = {"programs": ["hedge"], "hedge": {"policy": "strike"}, "price_timing": "hindsight"}
    options |= {"from": "2018-07-01", "to": "2018-07-08", "stock": {"kind": "texas"}}
    simulated, kwh = run(town, None, homes=30, **options)
    hourly_kwh = kwh["flat-1"].reshape(-1, 12, 30).sum(axis=1)
    measured, _ = run(town, MeterSeries(tuple(map(str, range(30))), town.start, hourly_kwh, 3600), **options)
    true_usd, found_usd = (
        each.summary["programs"]["flat"]["procurement_usd"]
        - each.summary["programs"]["hedge"]["procurement_usd"]
        for each in (simulated, measured)
    )
    assert found_usd == pytest.approx(true_usd, rel=0.2)


def test_the_seed_and_the_mass_change_the_response_but_not_the_flat_run():
    town = Town()
    meters = town.street(3)
    runs = [run(town, meters, **each)[1] for each in ({}, {"seed": 1}, {"stock": {"mass_factor": 2}})]
    for other in runs[1:]:
        assert np.array_equal(other["flat-1"], runs[0]["flat-1"])
        assert not np.array_equal(other["market-1"], runs[0]["market-1"])


def test_meters_are_shared_among_feeders():
    town = Town()
    meters = town.street(5)
    result, kwh = run(town, meters, feeders=2, programs=["flat"], limit_share=0.5)
    assert result.summary["homes"] == 5
    for name, columns in (("flat-1", slice(0, 2)), ("flat-2", slice(2, 5))):
        assert kwh[name].sum(axis=0) == pytest.approx(day_of(meters)[:, columns].sum(axis=0))
    assert result.summary["inputs"]["limits_kw"][0] == pytest.approx(
        day_of(meters)[:, :2].sum(1).max() / 2, abs=1e-3
    )


def test_homes_drawn_like_one_have_its_mean_use_and_are_not_in_unison():
    town = Town()
    meters = town.meters(15, one=town.usual() + 4 * (town.chance.random(len(town.start)) < 0.08))
    result, kwh = run(town, meters, homes=30, feeders=2, programs=["flat"], to="2018-07-07")
    drawn = np.hstack(list(kwh.values()))
    assert result.summary["homes"] == 60
    assert drawn.sum() / 60 == pytest.approx(meters.kwh[2 * 96 : 7 * 96].sum(), rel=0.03)
    assert 12 * drawn.mean(axis=1).max() < 0.85 * 4 * meters.kwh[2 * 96 : 7 * 96].max()
    assert drawn.sum(axis=0).std() > 0.1 * drawn.sum(axis=0).mean()


def test_drawn_homes_can_be_replayed_on_other_days_with_a_warning():
    town = Town(days=40)
    whole = town.street(1)
    early = replace(whole, interval_start=whole.interval_start[:480], kwh=whole.kwh[:480])
    result, kwh = run(town, early, homes=10, programs=["flat"], **{"from": "2018-08-05", "to": "2018-08-06"})
    assert kwh["flat-1"].sum() / 10 == pytest.approx(whole.kwh[35 * 24 : 37 * 24].sum(), rel=0.1)
    assert "2 of the days lie outside the meters'" in " ".join(result.warnings)


def test_days_without_any_reading_are_skipped():
    town = Town()
    meters = town.street(2)
    meters.kwh[72:96] = np.nan
    result, _ = run(town, meters, to="2018-07-05")
    assert result.summary["intervals"] == 2 * 288
    assert [(gap["of"], gap["bridged"]) for gap in result.summary["gaps"]] == [("meters", False)]
    assert result.summary["programs"]["flat"]["energy_kwh"] == pytest.approx(np.nansum(meters.kwh[48:120]))


def test_homes_that_export_about_what_they_use_get_a_sane_rate():
    town = Town()
    result, _ = run(town, town.meters(a=town.usual() - 9 * town.sun_w_m2 / 1000))
    rates = [result.summary["inputs"][key] for key in ("flat_rate_usd_mwh", "other_load_rate_usd_mwh")]
    assert all(15 <= rate <= 635 for rate in rates)


def test_a_scenario_file_the_options_and_python_give_the_same_replay(cli, tmp_path):
    town = Town()
    town.write(tmp_path, town.meters(empty=np.full(len(town.start), 0.1), solar=town.solar()))
    lines = ['meters = "meters.csv"', 'prices = "prices.csv"', 'weather = "weather.csv"']
    (tmp_path / "s.toml").write_text("\n".join([*lines, "from = 2018-07-03", "to = 2018-07-03"]))
    files = {key: (f"{key}.csv",) for key in ("meters", "prices", "weather")}
    digests = {
        cli("replay", "s.toml", "--json").json["digest"],
        cli("replay", *FILES, *ON_DAY, "--json").json["digest"],
        replay(Scenario(**files, first_day=date(2018, 7, 3), last_day=date(2018, 7, 3))).digest,
    }
    assert len(digests) == 1
    assert pl.read_parquet("out/replay/homes.parquet")["discomfort_usd"].is_finite().all()
    assert "2 measured homes" in (tmp_path / "out/replay/report.html").read_text()


def test_a_replay_in_which_no_home_responds_has_a_report(cli, tmp_path):
    town = Town()
    town.write(tmp_path, town.meters(empty=np.full(len(town.start), 0.1)))
    programs = cli("replay", *FILES, *ON_DAY, "--programs", "all", "--json").json["programs"]
    assert len({figures["energy_kwh"] for figures in programs.values()}) == 1


@pytest.mark.parametrize(
    ("homes", "options", "shown"), [(14, (), False), (15, (), True), (1, ("--show-readings",), True)]
)
def test_the_load_of_a_few_customers_stays_out_of_the_report(cli, tmp_path, homes, options, shown):
    town = Town(days=5)
    meters = town.street(homes)
    town.write(tmp_path, meters)
    assert cli("replay", *FILES, *ON_DAY, "--out", "o", *options).code == 0
    page = (tmp_path / "o/report.html").read_text(encoding="utf-8")
    assert ('"text":"kW"' in page, "--show-readings" in page) == (shown, not shown)


def test_asking_for_the_default_number_of_homes_draws_them():
    assert not read_scenario(options={"meters": "m.csv"}).draws_homes
    assert read_scenario(options={"meters": "m.csv", "homes": 437}).draws_homes
    assert Scenario(meters=("m.csv",), homes=437).draws_homes


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ((*FILES, "--feeders", 3), "--feeders 3 is more than the 2 meters"),
        (FILES[:2], "--meters needs real prices and weather"),
        ((*FILES[2:], "--meter", "000"), "give those too"),
        (("--meters", "prices.csv", *FILES[2:]), "holds prices"),
        ((*FILES, "--from", "2019-01-01"), "no prices and weather and meters together"),
    ],
)
def test_bad_input_is_named(cli, tmp_path, options, said):
    town = Town()
    town.write(tmp_path, town.street(2))
    outcome = cli("replay", *options)
    assert (outcome.code, said in outcome.err) == (2, True), outcome.err


def test_a_unit_that_is_off_on_the_meter_is_shed_when_it_next_runs_and_never_below_the_base_load():
    town = Town()
    on_and_off = np.tile([0.0, 2.0], 2 * len(town.start))
    kwh = (0.3 + on_and_off * town.cooling().repeat(4)) / 4
    meters = MeterSeries(("cycles",), town.start[0] + 900 * np.arange(len(kwh)), kwh[:, None], 900)
    options = {"programs": ["hedge"], "hedge": {"policy": "strike"}, "price_timing": "hindsight"}
    result, heard = run(town, meters, **options)
    assert 12 * heard["hedge-1"].min() >= 0.1
    flat, hedge = (result.summary["programs"][name] for name in ("flat", "hedge"))
    saved_kwh = flat["energy_kwh"] - hedge["energy_kwh"]
    assert saved_kwh == pytest.approx(flat["hvac_kwh"] - hedge["hvac_kwh"], abs=0.4)
    assert flat["procurement_usd"] - hedge["procurement_usd"] > 0.5


def test_homes_drawn_like_one_do_not_copy_its_impossible_reading():
    town = Town()
    meters = town.street(1)
    sound_kwh = day_of(meters).sum()
    meters.kwh[2 * 24 + 3] = 9999
    result, _ = run(town, meters, homes=5, programs=["flat"])
    assert result.summary["programs"]["flat"]["energy_kwh"] == pytest.approx(5 * sound_kwh, rel=0.1)
