"""The traps of weather files, on small files made for them."""

from datetime import UTC, datetime, timedelta

import numpy as np

from gridloop.contracts.series import PriceSeries
from gridloop.feeds import read_weather


def test_temperatures_that_must_be_fahrenheit_are_refused_until_said(rows, refusal):
    content = "time_utc,temperature_c\n2021-07-01T00:00:00Z,50\n2021-07-01T01:00:00Z,95\n"
    assert "line 3: temperature_c is '95', too hot for Celsius" in refusal(content)
    assert rows(content, "--unit", "F") == ["2021-07-01T00:00:00Z,10.0", "2021-07-01T01:00:00Z,35.0"]
    mild = "\n".join(f"2021-01-01T{hour:02}:00:00Z,{40 + hour / 2}" for hour in range(24))
    assert "Fahrenheit" in refusal(f"time_utc,temperature_c\n{mild}")
    for missing_code in ("-9999", "99.9"):
        assert "no air temperature" in refusal(content.replace("95", missing_code))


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
    assert weather.ghi_w_m2[12] == 12
    assert "typical year, laid onto 2016" in caplog.text
