"""Scenario files as people type and save them."""

import pickle
from pathlib import Path

import pytest

from gridloop.contracts.enrolment import MarketSettings
from gridloop.contracts.errors import InputError
from gridloop.replay import Scenario, read_scenario


@pytest.fixture
def file(tmp_path):
    return tmp_path / "s.toml"


def refusal(file, text):
    file.write_text(text, encoding="utf-8")
    with pytest.raises(InputError) as raised:
        read_scenario(file)
    assert str(file) in str(raised.value)
    return raised.value.cause


@pytest.mark.parametrize(
    ("table", "typed", "meant"),
    [
        ("", "homs", "homes"),
        ("[mix]", "markt", "market"),
        ("[[changes]]", "shar", "share"),
        ("[stock.shares]", "batery", "battery"),
        ("[stock.heating]", "gaz", "gas"),
        ("[stock.appliances.pool_pump]", "power_k", "power_kw"),
        ("[hedge.response.removed]", "per_huor", "per_hour"),
        ("[hedge.retailers.acme]", "strike", "strike_usd_mwh"),
        ("[hedge.retailers.acme.limits]", "event_per_day", "events_per_day"),
        ("[network_settings.bounds]", "min_voltage", "min_voltage_pu"),
        ("[[priority.green.offers]]", "hour", "hours"),
    ],
)
def test_a_misspelled_key_is_refused_with_the_nearest_at_any_depth(file, table, typed, meant):
    place = table and f"{table.strip('[]')}."
    cause = refusal(file, f"{table}\n{typed} = 1")
    assert cause == f"unknown key '{place}{typed}'; the nearest is '{place}{meant}'"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[stock]\nhomes = 3", "unknown key 'stock.homes'; it belongs at the top"),
        ("strike_usd_mwh = 300", "it belongs under [hedge]"),
        ('programs = ["markt"]', "programs: 'markt' is not one of flat, market"),
        ('programs = "market"', "programs must be a list"),
        ('[hedge]\npolicy = "strik"', "hedge.policy: 'strik' is not one of"),
        ("homes = 3.5", "homes must be a whole number"),
        ('from = "8/8/2030"', "from must be a date such as"),
        ("flat_rate = 50\n[tariff]\nflat_rate_usd_mwh = 60", "are one setting, but differ"),
    ],
)
def test_a_misplaced_key_or_a_wrong_value_is_refused_with_what_would_do(file, text, cause):
    assert cause in refusal(file, text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_that_marks_its_encoding_is_read(file, encoding):
    file.write_bytes('homes = 3\r\nprices = "été.csv"\r\n'.encode(encoding))
    scenario = read_scenario(file)
    assert (scenario.homes, scenario.prices) == (3, (str(file.with_name("été.csv")),))


def test_a_code_page_is_not_guessed(file):
    file.write_bytes("homes = 3\n# 25 °C\n".encode("cp1252"))
    with pytest.raises(InputError, match=r"line 2: is not UTF-8 text"):
        read_scenario(file)


def test_options_are_read_as_a_files_keys_are():
    market = {"bidding": "forward", "loss_markup": 0.1}
    options = {"prices": Path("p.csv"), "weather": "w.csv", "market": market, "rebound_guard": True}
    scenario = read_scenario(options=options)
    assert (scenario.prices, scenario.weather, scenario.bidding) == (("p.csv",), ("w.csv",), "forward")
    assert (scenario.market.loss_markup, scenario.market.rebound_guard) == (0.1, True)
    with pytest.raises(InputError, match="the nearest is 'homes'"):
        read_scenario(options={"homs": 3})


def test_an_option_overrides_a_setting_that_the_file_has_in_a_table(file):
    file.write_text('[market]\nbidding = "ramp"\n[tariff]\nflat_rate_usd_mwh = 60', encoding="utf-8")
    scenario = read_scenario(file, {"bidding": "forward"})
    assert (scenario.bidding, scenario.flat_rate) == ("forward", 60)


@pytest.mark.parametrize("given", [{}, {"homes": 7}, {"bidding": "myopic"}, {"billing": "local_price"}])
def test_the_preset_means_the_same_in_python_and_yields_even_to_a_given_default(given):
    built = Scenario(preset="recommended", **given)
    assert built == read_scenario(options={"preset": "recommended", **given})
    expected = {"bidding": "forward", "billing": "flat_with_credit"} | given
    assert {name: getattr(built, name) for name in expected} == expected
    assert built.market.rebound_guard
    assert pickle.loads(pickle.dumps(built)) == built


def test_a_table_wins_over_the_preset_key_by_key_in_a_file_and_whole_as_a_struct(file):
    file.write_text('preset = "recommended"\n[market]\nrebound_guard = false', encoding="utf-8")
    market = read_scenario(file).market
    assert (market.rebound_guard, market.deadband_c > 0) == (False, True)
    assert Scenario(preset="recommended", market=MarketSettings()).market == MarketSettings()
