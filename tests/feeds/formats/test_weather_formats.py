"""The traps of weather files, on small files made for them."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from gridloop.contracts.series import PriceSeries
from gridloop.feeds import read_weather


def test_temperatures_that_must_be_fahrenheit_are_refused_until_said(rows, refusal):
    content = "time_utc,temperature_c\n2021-07-01T00:00:00Z,50\n2021-07-01T01:00:00Z,95\n"
    assert "line 3: temperature_c is '95', too hot for Celsius" in refusal(content)
    assert rows(content, "--unit", "F") == ["2021-07-01T00:00:00Z,10.0", "2021-07-01T01:00:00Z,35.0"]
    mild = "\n".join(f"2021-01-01T{hour:02}:00:00Z,{40 + hour / 2}" for hour in range(24))
    assert "Fahrenheit" in refusal(f"time_utc,temperature_c\n{mild}")
    for missing_code in ("-9999", "99.9"):
        assert rows(content.replace("95", missing_code)) == ["2021-07-01T00:00:00Z,50.0"]
    assert "no air temperature" in refusal(content.replace("95", "-500"))


def test_open_meteo_keeps_its_one_offset_across_a_clock_change(rows):
    content = (
        "latitude,longitude,utc_offset_seconds,timezone\n32.8,-96.8,-18000,America/Chicago\n\n"
        "time,temperature_2m (°F)\n2021-03-14T01:00,32\n2021-03-14T02:00,50\n"
    )
    assert rows(content) == ["2021-03-14T06:00:00Z,0.0", "2021-03-14T07:00:00Z,10.0"]


def test_a_typical_year_is_laid_onto_the_prices_and_repeats_28_february(tmp_path, caplog):
    days = [datetime(2001, 1, 1, tzinfo=UTC) + timedelta(days=n) for n in range(365)]
    lines = [
        f"{1980 + day.month},{day.month},{day.day},{hour},0,?,{day:%m.%d},0,50,0,0,0,0,{hour}"
        for day in days
        for hour in range(1, 25)
    ]
    (tmp_path / "w").write_text(
        "LOCATION,X,TX,USA,own,1,30,-97,-6.0,1\nDATA PERIODS,1,1\n" + "\n".join(lines)
    )
    start = int(datetime(2016, 1, 1, 6, tzinfo=UTC).timestamp())
    hours = start + 3600 * np.arange(8784)
    weather = read_weather([tmp_path / "w"], onto=PriceSeries(hours, hours * 0.0, 3600))
    assert weather.time.tolist() == [*hours, hours[-1] + 3600]
    assert weather.temperature_c[0] == 12.31
    assert weather.temperature_c[12 + 24 * np.arange(58, 61)].tolist() == [2.28, 2.28, 3.01]
    assert weather.ghi_w_m2[12] == 12.5  # between the means of the hours before and after noon
    assert "typical year, laid onto 2016" in caplog.text


LCD = "STATION,DATE,REPORT_TYPE,HourlyDewPointTemperature,HourlyDryBulbTemperature,HourlyRelativeHumidity\n"


@pytest.mark.parametrize(("dew", "air"), [(14, 41), (-10, 5)], ids=["Fahrenheit", "Celsius"])
def test_lcd_shows_its_unit_by_its_humidity_and_keeps_standard_time_in_summer(rows, refusal, dew, air):
    reports = [("12:53", "FM-15", air), ("13:53", "FM-15", f"{air}s"), ("23:59", "SOD  ", "")]
    reports += [("14:53", "FM-15", "*"), ("15:53", "FM-15", air)]
    content = LCD + "\n".join(f"X,2021-07-01T{at}:00,{kind},{dew},{value},33" for at, kind, value in reports)
    expected = ["2021-07-01T18:53:00Z,5.0,33.0", "2021-07-01T21:53:00Z,5.0,33.0"]
    assert rows(content, "--timezone", "America/Chicago") == expected
    assert "the --timezone of the station" in refusal(content)


def test_a_value_that_ghcnh_doubts_costs_its_row(rows):
    lines = (f"X|2025-09-04T1{hour}:00:00|30|{code}" for hour, code in enumerate("12s7A"))
    found = rows("STATION|DATE|temperature|temperature_Quality_Code\n" + "\n".join(lines))
    assert found == ["2025-09-04T10:00:00Z,30.0", "2025-09-04T14:00:00Z,30.0"]


def test_open_meteo_may_have_a_current_section_before_and_a_wider_daily_one_after(rows):
    content = (
        "latitude,utc_offset_seconds\n30,0\n\ntime,temperature_2m (°C)\n2025-08-04T13:15,9\n\n"
        "time,temperature_2m (°C),rain (mm)\n2025-08-04T13:00,1,0\n2025-08-04T14:00,2,0\n\n"
        "time,a,b,c,d\n2025-08-04,1,2,3,4\n"
    )
    assert rows(content) == ["2025-08-04T13:00:00Z,1.0", "2025-08-04T14:00:00Z,2.0"]


def test_what_a_spreadsheet_made_ambiguous_in_a_weather_file_is_refused(refusal):
    assert "--date-order" in refusal("station,valid,tmpc\nAUS,02/11/2024 21:00,20")
    content = 'latitude,utc_offset_seconds\n30,"-18,000"\n\ntime,temperature_2m (°C)\n2025-08-04T13:00,9'
    assert "does not give its offset from UTC" in refusal(content)


def test_a_ghcnh_code_means_what_its_source_says(rows):
    cases = ("5|343", "5|223", "4|223", "C|223")
    lines = (f"X|2025-09-04T1{hour}:00:00|30|{case}" for hour, case in enumerate(cases))
    found = rows(
        "STATION|DATE|temperature|temperature_Quality_Code|temperature_Source_Code\n" + "\n".join(lines)
    )
    assert found == ["2025-09-04T10:00:00Z,30.0", "2025-09-04T12:00:00Z,30.0"]


def test_a_humidity_that_ghcnh_doubts_gives_way_to_the_dew_point(rows):
    header = "DATE|temperature|temperature_Quality_Code|dew_point_temperature|relative_humidity"
    found = rows(f"{header}|relative_humidity_Quality_Code\n2025-09-04T10:00:00|20|1|20|3|3")
    assert found == ["2025-09-04T10:00:00Z,20.0,100.0"]


@pytest.mark.parametrize(("zone", "hour"), [("America/Chicago", 18), ("Etc/UTC", 13), ("UTC", 13)])
def test_the_mesonets_zone_is_the_one_above_its_header(run, zone, hour):
    titles = f"#DEBUG: Time Period   -> 2025-08-04 00:00:00+00:00\n#DEBUG: Time Zone     -> {zone}\n"
    outcome = run(f"{titles}station,valid,tmpf\nAUS,2025-08-04 13:53,98.6\n", "--timezone", "America/Denver")
    assert (outcome.out.splitlines()[1:], outcome.err) == ([f"2025-08-04T{hour}:53:00Z,37.0"], "")


def test_open_meteos_other_kinds_of_sunshine_are_not_dropped_in_silence(run):
    heading = "time,temperature_2m (°C),shortwave_radiation_instant (W/m²)"
    outcome = run(f"latitude,utc_offset_seconds\n30,0\n\n{heading}\n2025-08-04T18:00,30,800")
    assert outcome.code == 0
    assert "shortwave_radiation_instant (W/m²) is left out; download shortwave_radiation" in outcome.err
