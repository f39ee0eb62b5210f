import msgspec
import numpy as np
import pytest

from gridloop.contracts.priority import PrioritySettings
from gridloop.contracts.timegrid import iso

MONDAY = 1_564_981_200
APPENDIX = [20, 50, 86, 60, 40, 90, 32, 55, 80, 10]
THESIS = ("--reliabilities", "0.2,0.4,0.8", "--max-value", 100)
APPLIANCES = "name,stages_kw,stage_minutes,ready,within_hours,on_time_usd,days\n"


@pytest.fixture
def write(tmp_path):
    def series(name, columns, start=MONDAY):
        if not isinstance(columns, dict):
            rows = [
                "interval_start_utc,price_usd_mwh",
                *(f"{iso(start + 3600 * n)},{p}" for n, p in enumerate(columns)),
            ]
        else:
            rows = ["meter_id,interval_start_utc,kwh"]
            rows += [
                f"{m},{iso(start + 3600 * n)},{kwh:.3f}"
                for m, own in columns.items()
                for n, kwh in enumerate(own)
            ]
        (tmp_path / name).write_text("\n".join(rows))
        return tmp_path / name

    return series


def days_of(count, homes=1):
    chance, hour = np.random.default_rng(0), np.arange(24 * count) % 24
    shape = 1 + 0.8 * np.sin((hour - 11) / 12 * np.pi)
    prices = (15 * shape + chance.lognormal(2, 1.0, len(hour))).round(2)
    return prices, {f"m{n}": shape * chance.gamma(3, 0.2 + 0.1 * n, len(hour)) for n in range(homes)}


def test_menu_prints_the_thesis_options_and_settings_that_a_feeder_takes(cli, write, tmp_path):
    found = cli(
        "priority", "menu", "--prices", write("p.csv", APPENDIX), *THESIS, "--json", "--report", "m.html"
    ).json
    keys = ("reliability", "min_value_usd_mwh", "priority_charge_usd_mwh", "service_charge_usd_mwh")
    assert [[o[key] for key in keys] for o in found["options"]] == [
        [0.2, 20, 4, 0],
        [0.4, 30.5, 10.1, 0],
        [0.8, 58, 33.3, 0],
    ]
    assert [o["history"]["longest_interruption_hours"] for o in found["options"]] == [8, 3, 1]
    assert msgspec.convert(found["settings"], PrioritySettings).red.priority_charge_usd_mwh == 33.3
    assert "How long interruptions last" in (tmp_path / "m.html").read_text()


def test_menu_finds_the_charges_that_break_even_on_a_strip_in_full_use(cli, write):
    """Green is served at 10 and 20 USD/MWh, yellow also at 32 and 40, and red at all but 86 and 90."""
    options = cli("priority", "menu", "--prices", write("p.csv", APPENDIX), *THESIS, "--json").json["options"]
    assert [o["break_even_priority_charge_usd_mwh"] for o in options] == pytest.approx([3, 10.2, 34.7])


@pytest.mark.parametrize(("given", "due_usd"), [((), 1.046), (("--flat-rate", 110), 2.2)])
def test_menu_finds_the_charges_that_break_even_on_measured_homes(cli, write, given, due_usd):
    """A steady 2 kW buys red: 20 kWh of strip, 16 kWh within it, and 4 kWh while it is off."""
    files = "--prices", write("p.csv", APPENDIX), "--meters", write("m.csv", {"m": [2] * 10})
    found = cli("priority", "menu", *files, *THESIS, *given, "--json").json["break_even"]
    menu = msgspec.convert(found["settings"], PrioritySettings)
    strip, used = menu.red.priority_charge_usd_mwh, menu.red.service_charge_usd_mwh
    assert (20 * strip + 16 * used + 4 * menu.excess_rate_usd_mwh) / 1000 == pytest.approx(due_usd)
    assert found["cost_usd"] == pytest.approx(2 * sum(APPENDIX) / 1000)
    assert "excess rate" in cli("priority", "menu", *files, *THESIS, *given, "--report", "m.html").out


def test_menu_says_why_it_cannot_break_even(cli, write):
    menu = "priority", "menu", "--prices", write("p.csv", APPENDIX), *THESIS
    assert "goes with --meters" in cli(*menu, "--flat-rate", 60).err
    assert (
        "--flat-rate must be" in cli(*menu, "--meters", write("m.csv", {"m": [2] * 10}), "--flat-rate", 0).err
    )
    assert "give more energy" in cli(*menu, "--meters", write("m.csv", {"m": [-2] * 9 + [1]})).err


def test_choose_gives_the_thesis_appliance_its_strip(cli, write, tmp_path):
    (tmp_path / "a.csv").write_text(APPLIANCES + "washer,1.1 3.05 2.5 0.43,60,00:00,5,1,mon\n")
    files = write("m.csv", {"m": np.zeros(10)}), "--prices", write("p.csv", APPENDIX), "--appliances", "a.csv"
    found = cli("priority", "choose", *files, *THESIS, "--time-limit", 900, "--json").json
    assert found["subscription_kw"] == {"green": 0, "yellow": 0, "red": 3.05}
    gains = {name: -cost["total_usd"] * 10 / 8760 for name, cost in found["costs"].items()}
    assert [gains[name] for name in ("real_time", "priority_yearly", "priority_weekly")] == pytest.approx(
        [0.6583, -0.01565, -0.01565]
    )


def test_choose_finds_the_directions_of_the_thesis(cli, write, tmp_path):
    prices, meters = days_of(14)
    meters["m0"][168:] *= 2
    files = write("m.csv", meters), "--prices", write("p.csv", prices)

    def totals(*options):
        costs = cli("priority", "choose", *files, *options, "--time-limit", 900, "--json").json["costs"]
        return {name: cost["total_usd"] for name, cost in costs.items()}

    plain = totals("--flat-rate", 60, "--report", "c.html")
    assert plain["flat"] == pytest.approx(meters["m0"].round(3).mean() * 8760 * 0.06)
    assert plain["real_time"] < plain["priority_weekly"] < plain["priority_yearly"]
    assert totals("--service-charge", 15)["priority_yearly"] < plain["priority_yearly"]
    assert totals("--battery-kwh", 10)["priority_yearly"] < plain["priority_yearly"]
    assert "The best strips for each week" in (tmp_path / "c.html").read_text()


def test_a_car_adds_its_energy_and_solar_power_takes_some_away(cli, write):
    files = write("m.csv", {"m": np.ones(168)}), "--prices", write("p.csv", days_of(7)[0])
    sun = write("s.csv", {"pv": 2.0 * (np.arange(168) % 24 == 12)})
    found = cli("priority", "choose", *files, "--car-daily-kwh", 9.5, "--solar", sun, "--json").json
    # The car is at home for the spare sun only at the weekend.
    assert found["costs"]["flat"]["energy_kwh"] * 7 / 365 == pytest.approx(168 - 7 + 5 * 10 - 2)


def test_prices_of_another_year_are_matched_by_date_with_a_warning(cli, write):
    prices, meters = days_of(7)
    same, later = write("p.csv", prices), write("q.csv", prices, MONDAY + 1461 * 86_400)
    one, other = (
        cli("priority", "choose", write("m.csv", meters), "--prices", p, "--json") for p in (same, later)
    )
    assert one.json == other.json
    assert "different years" in other.err
    assert "different years" not in one.err


def test_a_solver_out_of_time_gives_its_plan_and_its_gap(cli, write, tmp_path):
    prices, meters = days_of(7)
    (tmp_path / "a.csv").write_text(APPLIANCES + "washer,2 1 2,60,18:00,8,0,daily\n")
    files = write("m.csv", meters), "--prices", write("p.csv", prices), "--appliances", "a.csv"
    ran = cli("priority", "choose", *files, "--time-limit", 0, "--json")
    assert "ran out of time" in ran.err
    assert ran.json["costs"]["priority_weekly"]["gap_usd"] > 0


@pytest.mark.parametrize("supply", ["prices", "generators"])
def test_design_ranks_real_time_prices_first_and_keeps_its_promise(cli, write, tmp_path, supply):
    prices, meters = days_of(14, homes=2)
    options = ("--prices", write("p.csv", prices), "--battery-share", 0.5, "--report", "d.html")
    if supply == "generators":
        (tmp_path / "g.csv").write_text("name,capacity_kw,cost_usd_mwh\nbase,1.5,20\npeaker,3,120\n")
        wind = write("w.csv", {"wind": np.random.default_rng(1).uniform(0, 2.5, 336)})
        options = ("--generators", "g.csv", "--renewables", wind, "--reliabilities", "0.6,0.85,0.99")
    found = cli(
        "priority",
        "design",
        write("m.csv", meters),
        *options,
        "--types",
        1,
        "--time-limit",
        900,
        "--hours",
        8,
        "--json",
    ).json
    results, demand_kwh = found["results"], sum(own.round(3).mean() for own in meters.values()) / 2 * 8760
    assert min(results, key=lambda name: results[name]["system_cost_usd"]) == "real_time"
    for result in results.values():
        assert result["welfare_usd"] + result["system_cost_usd"] == pytest.approx(demand_kwh * 0.5)
    for option in found["menus"]["priority"]["options"]:
        assert found["delivered"][option["color"]] >= option["reliability"] - 1e-6
    assert msgspec.convert(found["settings"], PrioritySettings).green.offers[0].hours == 8


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("menu --prices p.csv --reliabilities 0.5,1.2", "0.6,0.85,0.99"),
        ("menu --prices p.csv --reliabilities high", "commas"),
        ("menu --prices p.csv --max-value 5", "would work"),
        ("menu --prices p.csv --max-value nan", "would work"),
        ("menu --prices p.csv --service-charge 90", "would work"),
        ("menu --prices p.csv --from 2030-01-01", "they cover"),
        ("menu", "no file of prices"),
        ("choose two.csv --prices p.csv", "--meter"),
        ("choose m.csv --prices p.csv --battery-kwh -1", "--battery-kwh"),
        ("choose m.csv --prices p.csv --car-daily-kwh 99", "--car-capacity-kwh"),
        ("choose m.csv --prices p.csv --appliances a.csv", "a.csv, line 3: stages_kw"),
        ("design m.csv", "either"),
        ("design m.csv --prices p.csv", "14 or more"),
        ("design m.csv --prices p.csv --hours 30", "--hours"),
        ("design m.csv --generators g.csv", "g.csv, line 2: min_kw"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(cli, write, tmp_path, arguments, words):
    prices, meters = days_of(2, homes=2)
    write("p.csv", prices), write("two.csv", meters), write("m.csv", {"m": meters["m0"]})
    (tmp_path / "a.csv").write_text(APPLIANCES + "a,1 2,60,00:00,5,0,daily\nb,1 two,60,00:00,5,0,daily\n")
    (tmp_path / "g.csv").write_text("name,capacity_kw,cost_usd_mwh,min_kw\ngas,5,40,6\n")
    ran = cli("priority", *arguments.split(), "--report", "page.html")
    assert (ran.code, ran.out) == (2, "")
    assert words in ran.err
    assert not (tmp_path / "page.html").exists()
