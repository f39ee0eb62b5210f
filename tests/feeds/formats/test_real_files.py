"""Real files, checked against their raw text as read by the standard library."""

import csv
import gzip
import json
import re
import zipfile
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import fastexcel
import numpy as np
import pytest

from gridloop.feeds import ReadOptions, read_prices, read_system_load, read_weather
from gridloop.feeds.series.readers import read_series
from gridloop.feeds.series.tidy import tidy_table

CENTRAL = ZoneInfo("America/Chicago")


@pytest.fixture
def native(data):
    return lambda pattern: next((data / "native").glob(pattern))


def found(file, **options):
    readings = read_series([file], ReadOptions(**options))
    return dict(zip(readings.time.tolist(), readings.values[:, 0].tolist(), strict=True))


def lines(file):
    return list(csv.reader(file.read_text().splitlines()))


def central(day, minutes=0, fold=0):
    midnight = datetime.strptime(day, "%m/%d/%Y" if "/" in day else "%Y-%m-%d").replace(tzinfo=CENTRAL)
    return (midnight + timedelta(minutes=minutes)).replace(fold=fold).timestamp()


def utc(*fields, hours=0):
    return (datetime(*map(int, fields), tzinfo=UTC) + timedelta(hours=hours)).timestamp()


def test_ercot_reports_match_their_rows(native):
    rows = [r for r in lines(native("ercot_np6_905_cd/*")) if r[3:5] == ["LZ_HOUSTON", "LZ"]]
    expected = {central(r[0], int(r[1]) * 60 + int(r[2]) * 15 - 75): float(r[5]) for r in rows}
    assert found(native("ercot_np6_905_cd/*"), point="LZ_HOUSTON") == expected
    rows = [r for r in lines(native("ercot_np4_190_cd/*")) if r[2] == "LZ_HOUSTON"]
    expected = {central(r[0], int(r[1][:2]) * 60 - 60): float(r[3]) for r in rows}
    assert found(native("ercot_np4_190_cd/*"), point="LZ_HOUSTON") == expected
    rows = [r for r in lines(native("ercot_np6_788_cd/*")) if r[2] == "LZ_HOUSTON"]
    expected = {central(r[0][:10], int(r[0][11:13]) * 60 + int(r[0][14:16])): float(r[3]) for r in rows}
    assert found(native("ercot_np6_788_cd/*"), point="LZ_HOUSTON") == expected
    rows = [
        r for r in json.loads(native("ercot_api_json/*").read_text())["data"] if r[3:5] == ["LZ_AEN", "LZ"]
    ]
    expected = {central(r[0], r[1] * 60 + r[2] * 15 - 75): r[5] for r in rows}
    assert found(native("ercot_api_json/*"), point="LZ_AEN") == expected


def test_the_price_page_matches_its_last_column(native):
    page = native("ercot_real_time_spp_html/*")
    rows = [re.findall(r">([^<>]+)</td>", row) for row in page.read_text().split("<tr>")[2:]]
    expected = {central(r[0], int(r[1][:2]) * 60 + int(r[1][2:]) - 15): float(r[-1]) for r in rows}
    assert found(page, point="LZ_WEST") == expected


@pytest.mark.parametrize("suffix", ["zip", "xlsx"])
def test_yearly_workbooks_match_their_cells_over_both_clock_changes(native, suffix):
    file = native(f"ercot_np4_180_er/*.{suffix}")
    with zipfile.ZipFile(file) as archive:
        book = fastexcel.read_excel(archive.read(archive.namelist()[0]) if suffix == "zip" else file)
    rows = [r for name in book.sheet_names for r in book.load_sheet(name).to_polars().rows()]
    rows = [r for r in rows if r[3] == "HB_HOUSTON"]
    expected = {central(r[0], int(r[1][:2]) * 60 - 60, int(r[2] == "Y")): r[4] for r in rows}
    assert len(expected) == len(rows)
    assert found(file, point="HB_HOUSTON") == expected


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_gridstatus_pairs_give_their_mean(native, suffix, caplog):
    pairs = defaultdict(list)
    for row in lines(native("gridstatus/*.csv")):
        if row[3] == "LZ_NORTH":
            pairs[datetime.fromisoformat(row[1]).timestamp()].append(float(row[6]))
    expected = {time: sum(pair) / 2 for time, pair in pairs.items()}
    assert len(expected) == 96 + 92 + 100
    assert found(native(f"gridstatus/*.{suffix}"), point="LZ_NORTH") == pytest.approx(expected)
    assert "mean" in caplog.text


def test_smart_meter_texas_matches_its_rows_in_order(native):
    days = defaultdict(list)
    for row in lines(native("smart_meter_texas/*"))[1:]:
        if row[5]:
            days[row[1]].append(float(row[5]))
    expected = {central(day) + 900 * n: kwh for day, values in days.items() for n, kwh in enumerate(values)}
    assert {len(values) for values in days.values()} == {92, 96, 100}
    assert found(native("smart_meter_texas/*")) == expected


@pytest.mark.parametrize("name", ["*NineDays*", "*OneYear*"])
def test_green_button_matches_its_readings(native, name):
    file = native(f"green_button_xml/{name}")
    readings = re.findall(r"<IntervalReading>.*?<start>(\d+).*?<value>(\d+)", file.read_text(), re.DOTALL)
    assert found(file) == {int(start): int(wh) / 1000 for start, wh in readings}


def test_noaa_files_match_their_fields(native):
    isd = native("noaa_isd/*")
    sound = [line for line in isd.read_text().splitlines() if line[87:92] != "+9999" and line[92] in "15A"]
    times = [utc(line[15:19], *re.findall("..", line[19:27])) for line in sound]
    assert found(isd) == {time: int(line[87:92]) / 10 for time, line in zip(times, sound, strict=True)}
    lite = native("noaa_isd_lite/*")
    rows = [line.split() for line in gzip.decompress(lite.read_bytes()).decode().splitlines()]
    assert found(lite) == {utc(*r[:4]): int(r[4]) / 10 for r in rows if r[4] != "-9999"}


def test_standard_time_files_match_their_rows(native):
    epw = native("epw/*AMY*")
    assert found(epw) == {utc(*r[:3], hours=int(r[3]) + 6): float(r[6]) for r in lines(epw)[8:]}
    epw = native("epw/*TMY3*")
    expected = {utc(2019, *r[1:3], hours=int(r[3]) + 6): float(r[6]) for r in lines(epw)[8:]}
    assert found(epw, year=2019) == expected
    tmy = native("tmy3/*")
    expected = {utc(2019, r[0][:2], r[0][3:5], hours=int(r[1][:2]) + 6): float(r[31]) for r in lines(tmy)[2:]}
    assert found(tmy, year=2019) == expected
    nsrdb = native("nsrdb_csv/*")
    assert found(nsrdb) == {utc(*r[:5], hours=6): float(r[5]) for r in lines(nsrdb)[3:]}


def test_open_meteo_matches_its_lists(native):
    file = native("open_meteo_json/*")
    hourly = json.loads(file.read_text())["hourly"]
    weather = read_weather([file])
    assert weather.time.tolist() == [utc(*re.findall(r"\d+", time), hours=5) for time in hourly["time"]]
    assert weather.temperature_c.tolist() == hourly["temperature_2m"]
    assert weather.relative_humidity_pct.tolist() == hourly["relative_humidity_2m"]


def test_humidity_from_the_dew_point_agrees_with_a_file_that_has_both(native, tmp_path):
    rows = lines(native("tmy3/*"))[2:746]
    lite = [
        f"2019 1 {n // 24 + 1} {n % 24} {float(r[31]) * 10:.0f} {float(r[34]) * 10:.0f} 0 0 0 0 0 0"
        for n, r in enumerate(rows)
    ]
    (tmp_path / "lite").write_text("\n".join(lite))
    humidity = read_weather([tmp_path / "lite"]).relative_humidity_pct
    assert np.median(np.abs(humidity - [float(r[37]) for r in rows])) < 1


def test_every_tidy_file_reads_whole(data):
    for file in [*data.glob("prices/*"), *data.glob("weather/*"), *data.glob("homes/meters*.gz")]:
        assert len(read_series([file]).time) == gzip.decompress(file.read_bytes()).count(b"\n") - 1
    years = read_prices(sorted(data.glob("prices/prices_rtm_HB_HOUSTON_201[23]*")))
    assert (np.diff(years.interval_start) // years.step_s - 1).sum() == 1348


@pytest.mark.parametrize("year", [2016, 2022])
def test_a_load_workbook_equals_the_tidy_file_of_its_year(data, native, year):
    tidy_file = data / f"load/load_weather_zones_{year}.csv.gz"
    header, *rows = csv.reader(gzip.decompress(tidy_file.read_bytes()).decode().splitlines())
    rows = [row for row in rows if row[-1]]
    table = tidy_table(read_series([native(f"ercot_native_load/*{year}.xlsx")]))
    assert table.columns == header
    assert [f"{time:%FT%TZ}" for time in table[header[0]]] == [row[0] for row in rows]
    np.testing.assert_allclose(table[header[1:]], np.array([row[1:] for row in rows], float), 0, 0.0501)
    load = read_system_load([tidy_file])
    assert (load.load_mw.tolist(), load.step_s) == ([float(row[-1]) for row in rows], 3600)
