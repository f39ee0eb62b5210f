"""Small files that were once misread or refused, each standing for a kind of fault, with the right result."""

import shlex
from datetime import datetime, timedelta
from pathlib import Path

import pytest

CASES = Path(__file__).parent / "cases"
TZ = "--timezone America/Chicago"
ENDS = f'--time-column "Hour Ending" --value-column COAST --unit MW --time-marks end {TZ}'
HISTORY = "--time-column last_changed --value-column state --unit kWh --id-column entity_id"
UTC_ENDS = '--time-column "UTC Timestamp (Interval Ending)" --time-marks end'
DIFFERENCES = [1.2, 0.8, 1.5, 0.5, 2, 1, 0.5, 1.5, 1]

READ = [
    (f"mixed-steps/green-button.csv {TZ}", "2025-08-04T05:00", 15, [0.5] * 20, "shared evenly"),
    ("green-button-dropped/net-later.xml", "2025-08-04T05:00", 60, [1, 1.001, 1.002, 1.003, -0.5, -0.5], ""),
    (f"running-totals/history.csv {HISTORY}", "2025-08-04T05:00", 60, DIFFERENCES, "running totals"),
    ("running-totals/history.csv", "2025-08-04T05:00", 60, DIFFERENCES, "taken as kWh"),
    (
        f'utc-column/eia.csv {UTC_ENDS} --value-column "Houston LMP" --unit USD/MWh {TZ}',
        "2025-01-01T06:00",
        60,
        [30, 31, 32],
        "",
    ),
    ("nbsp/meters.csv", "2025-08-04T05:00", 60, [1, 2, 3], ""),
    ("gridstatus-io/export.csv", "2025-08-04T22:00", 15, [41.5, 55.25, 310], ""),
    (
        f"interval-end/native-load.csv {ENDS} --date-order mdy",
        "2024-11-03T05:00",
        60,
        [1e7, 99e5, 98e5, 97e5, 96e5],
        "",
    ),
    (f"interval-end/spring.csv {ENDS}", "2016-03-13T05:00", 60, [81e5, 80e5, 79e5, 78e5, 77e5], ""),
    (
        f'interval-end/autumn.csv --time-column "Interval Ending" --time-marks end {TZ}',
        "2025-11-02T04:00",
        60,
        [1, 2, 3, 4, 5],
        "",
    ),
    (
        "weather-missing-marks/asos.csv --time-column valid --value-column tmpf --unit F --timezone UTC",
        "2025-08-04T18:53",
        60,
        [37, 38],
        "line 3: tmpf has no value",
    ),
    ("weather-missing-marks/asos.csv", "2025-08-04T18:53", 60, [37, 38], "taken as UTC"),
    ("ghcnh/ghcnh.psv", "2025-09-04T18:53", 60, [37, 38], ""),
    ("open-meteo-daily/weather.csv", "2025-08-04T18:00", 60, [37, 38], "Open-Meteo.com"),
    (f"spring-placeholder/usage.csv {TZ}", "2026-03-08T06:00", 60, [0.5, 0.6, 0.7, 0.8], "line 9: zeros"),
    ("smt-json/interval.json", "2025-08-04T05:00", 15, [0.25] * 8 + [0.5] * 88, ""),
    ("smt-no-revision/IntervalData.csv", "2025-08-04T05:00", 15, [0.3, 0.3], ""),
    ("sce/usage.csv --timezone America/Los_Angeles", "2025-08-04T07:00", 15, [0.25, 0.35], ""),
]


@pytest.fixture
def case(cli):
    def run(command):
        words = shlex.split(command)
        return cli(*(CASES / word if "/" in word and (CASES / word).is_file() else word for word in words))

    return run


@pytest.mark.parametrize(("arguments", "first", "minutes", "values", "said"), READ, ids=lambda v: str(v)[:28])
def test_a_file_is_read_right(case, arguments, first, minutes, values, said):
    outcome = case(f"read {arguments}")
    assert outcome.code == 0, outcome.err
    header, *rows = (line.split(",") for line in outcome.out.splitlines())
    if header[0] == "meter_id":
        assert len({row.pop(0) for row in rows}) == 1
    times = [datetime.fromisoformat(first) + timedelta(minutes=minutes * n) for n in range(len(values))]
    assert [(row[0], float(row[1])) for row in rows] == [
        (f"{time:%FT%TZ}", value) for time, value in zip(times, values, strict=True)
    ]
    assert said in outcome.err if said else outcome.err == ""


def test_ghcnh_gives_its_own_humidity(case):
    assert [line.split(",")[2] for line in case("read ghcnh/ghcnh.psv").out.split()[1:]] == ["37.0", "33.0"]


def test_rows_that_may_be_longer_intervals_or_gaps_are_called_out(case):
    outcome = case("read mixed-steps/power.csv --value-column load_kw --unit kW")
    assert "line 2: from power at 2025-08-04T05:00:00Z the rows are 1 hour apart" in outcome.err


def test_weather_a_day_apart_is_called_out(case):
    backtest = "hedge backtest --prices daily-weather/prices.csv --policy strike --weather daily-weather"
    assert "the weather is 1 day apart" in case(f"{backtest}/daily.csv").err
    assert "apart" not in case(f"{backtest}/hourly.csv").err


def test_a_transformer_at_the_head_is_called_out_unless_the_model_fits_it(case):
    assert "transformer 3: taken as grounded wye" in case("network flow head-transformer/yyn.json").err
    delta_wye = (CASES / "head-transformer/yyn.json").read_text().replace('_from": 0', '_from": 2')
    Path("dyn.json").write_text(delta_wye.replace('"clock": 12', '"clock": 5'))
    assert "taken as" not in case("network flow dyn.json").err


def test_homes_on_single_phases_bring_the_warnings_about_phases(case):
    flow = "network flow phase-warning/net.json"
    warnings = case(f"{flow} --forecast phase-warning/forecast.csv --homes phase-warning/homes.csv").err
    assert warnings.count("taken as grounded wye") == warnings.count("no zero-sequence impedance") == 1
    assert "taken" not in case(flow).err


def test_what_a_car_lacks_is_unserved(case):
    car = "--car-daily-kwh 30 --car-capacity-kwh 60 --car-kw 1.4"
    outcome = case(f"priority choose car-shortfall/meter.csv --prices car-shortfall/prices.csv {car} --json")
    # Four nights of 14 whole hours, in which 1.4 kW at 95% leaves 11.38 kWh missing.
    expected_kwh = 4 * (30 - 14 * 1.4 * 0.95) * 365 / 7
    unserved_kwh = {name: cost["unserved_kwh"] for name, cost in outcome.json["costs"].items()}
    assert unserved_kwh["flat"] == pytest.approx(expected_kwh) == min(unserved_kwh.values())
    assert "the car cannot be filled" in outcome.err
    assert "2,374 kWh a year" in outcome.err


def test_a_row_of_totals_is_neither_a_feeder_nor_a_demand_nor_a_meter(case, refusal):
    assert "line 4: feeder_id is 'Total'" in case("enrol total-row/feeders.csv").err
    Path("demands.csv").write_text("id,power_kw,price_usd_mwh\na,1,50\nb,2,60\nGrand total:,3,110\n")
    assert (
        "line 4: id is 'Grand total:'" in case("network residual-demand one-line --demands demands.csv").err
    )
    meters = "meter_id,time_utc,kwh\noak,2025-08-04 05:00,1\noak Total,2025-08-04 05:00,1"
    assert "line 3: meter_id is 'oak Total'" in refusal(meters)


def test_the_terminal_says_how_often_the_limit_was_broken(case):
    broken = case("replay limit-not-said/s.toml --programs market --json").json["programs"]["market"]
    said = f"market is over it in {broken['intervals_over_limit']} intervals"
    assert said in case("replay limit-not-said/s.toml --programs market").out


@pytest.mark.parametrize("after", ["", "\n", "\nm,2025-08-04T06:00:00Z,1,\n"])
def test_a_line_over_the_limit_is_refused_wherever_it_is(refusal, after):
    content = "meter_id,interval_start_utc,kwh,note\nm,2025-08-04T05:00:00Z,1," + "x" * 5_000_000 + after
    assert "has a line over the limit of 4 MB" in refusal(content)


def test_a_model_for_another_program_is_named(case):
    outcome = case("network flow opendss/feeder.dss")
    assert outcome.code == 2
    assert all(name in outcome.err for name in ("OpenDSS", "pandapower", "power-grid-model"))
