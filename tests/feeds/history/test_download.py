from datetime import date, timedelta
from functools import cache
from pathlib import Path

import pytest

from gridloop.contracts.errors import InputError
from gridloop.feeds import download_history, read_prices, read_weather
from gridloop.feeds.remote import web
from tests.feeds.outside import DAY, FILE, HOUR, LIST, Reply, central, price, temperature, yearly_workbook

START, END = central("2021-11-07"), central("2021-11-08")
AUTUMN = date(2021, 11, 7)
DAYS = ("--from", "2021-11-07", "--to", "2021-11-07")


@pytest.fixture
def ercot(outside):
    for market in ("settlement", "day_ahead"):
        outside.add_year(market, 2021, (START - DAY, END + DAY))
    return outside


@pytest.fixture
def now(outside, monkeypatch):
    def set_to(text):
        outside.now = lambda: central(text)
        monkeypatch.setattr(web.Clock, "now", lambda _: central(text))

    return set_to


def download(point="LZ_HOUSTON", first=AUTUMN, last=AUTUMN, **options):
    return download_history(point, first, last, timezone="America/Chicago", **options)


def as_dict(series):
    return dict(zip(series.interval_start.tolist(), series.price_usd_mwh.tolist(), strict=True))


@cache
def expected(market, start=START, end=END, kind="LZ"):
    return {s: price(market, s, kind) for s in range(start, end, 900 if market == "settlement" else HOUR)}


def cached(tmp_path):
    return {file: file.read_bytes() for file in (tmp_path / "cache").rglob("*") if file.is_file()}


def test_a_day_of_25_hours_comes_with_its_prices_and_its_zones_weather(ercot):
    shares = []
    history = download("lz_houston", progress=lambda task, done: shares.append((task, done)))
    assert len(history.prices.interval_start) == 100
    assert as_dict(history.prices) == expected("settlement")
    assert as_dict(history.day_ahead) == expected("day_ahead")
    hours = list(range(START - HOUR, END + 2 * HOUR, HOUR))
    assert history.weather.time.tolist() == hours
    assert history.weather.temperature_c.tolist() == list(map(temperature, hours))
    assert (history.latitude, history.longitude) == (29.76, -95.37)
    assert ercot.asked("archive")[0].query["longitude"] == "-95.3700"
    assert {task for task, done in shares if done == 1} == {
        "real-time prices of 2021",
        "day-ahead prices of 2021",
        "weather of 2021",
    }


def test_what_is_cached_needs_no_server_even_for_another_point(ercot):
    download()
    ercot.down.add("/")
    assert as_dict(download().prices) == expected("settlement")
    north = download("HB_NORTH", latitude=29.76, longitude=-95.37)
    assert as_dict(north.prices) == expected("settlement", kind="HU")
    weighted = download("LZ_HOUSTON_EW")
    assert as_dict(weighted.prices) == expected("settlement", kind="LZEW")
    assert as_dict(weighted.day_ahead) == expected("day_ahead")


def test_days_on_both_sides_of_new_year_join(outside, caplog):
    start, midnight, end = map(central, ("2020-12-31", "2021-01-01", "2021-01-02"))
    for market in ("settlement", "day_ahead"):
        outside.add_year(market, 2020, (start, midnight))
        outside.add_year(market, 2021, (midnight, end))
    history = download(first=date(2020, 12, 31), last=date(2021, 1, 1))
    assert as_dict(history.prices) == expected("settlement", start, end)
    assert len(history.weather.time) == 51
    assert not caplog.text


def test_days_after_the_running_years_workbook_come_from_single_reports(outside, now, caplog):
    now("2021-11-08 09:00")
    outside.listed_s = 3 * DAY
    for market in ("settlement", "day_ahead"):
        outside.add_year(market, 2021, (START - DAY, END - 2 * HOUR), published=END)
    history = download()
    assert as_dict(history.prices) == expected("settlement")
    assert as_dict(history.day_ahead) == expected("day_ahead")
    assert len(history.weather.time) == 28
    assert not caplog.text
    files = len(outside.asked(FILE))
    download()
    assert len(outside.asked(FILE)) == files


def test_a_workbook_is_fetched_again_only_when_a_newer_issue_is_needed(outside, now, caplog):
    now("2021-12-20 09:00")
    outside.add_year("day_ahead", 2021, (START, END))
    outside.add_year("settlement", 2021, (START, END - HOUR), published=END)
    for _ in range(2):
        assert len(download().prices.interval_start) == 96
    assert "lack 4 of 100 intervals" in caplog.text
    assert len(outside.asked(FILE)) == 2
    outside.add_year("settlement", 2021, (START, END), published=END + 7 * DAY)
    assert as_dict(download().prices) == expected("settlement")
    revised = yearly_workbook(
        "settlement", [(s, "LZ_HOUSTON", "LZ", 7) for s in range(START, END, 900)], ["Dec"]
    )
    outside.add_year("settlement", 2021, revised, published=END + 14 * DAY)
    assert as_dict(download().prices) == expected("settlement")
    assert set(download(refresh=True).prices.price_usd_mwh) == {7}


@pytest.mark.parametrize("ranges", [True, False])
def test_a_download_that_broke_off_goes_on_in_the_next_run(ercot, tmp_path, ranges):
    ercot.ranges = ranges
    ercot.faults[FILE] = [3000, *[Reply(503)] * 4]
    with pytest.raises(InputError, match="answered 503, in 4 attempts"):
        download()
    assert [len(content) for content in cached(tmp_path).values()] == [3000]
    assert as_dict(download().prices) == expected("settlement")
    assert ercot.asked(FILE)[5].headers["Range"] == "bytes=3000-"
    assert not list((tmp_path / "cache/v1/partial").iterdir())


def test_a_poor_line_is_borne_while_the_file_still_grows(ercot):
    ercot.faults[FILE] = [500] * 10
    assert as_dict(download().prices) == expected("settlement")
    assert ercot.asked(FILE)[10].headers["Range"] == "bytes=5000-"


@pytest.mark.parametrize("junk", [b"junk" * 100, b"junk" * 100_000])
def test_a_partial_file_that_is_wrong_is_dropped(ercot, tmp_path, junk):
    (tmp_path / "cache/v1/partial").mkdir(parents=True)
    (tmp_path / "cache/v1/partial/1").write_bytes(junk)
    assert as_dict(download().prices) == expected("settlement")


@pytest.mark.parametrize(
    ("path", "reply", "message"),
    [
        (FILE, Reply(200, b"<html><body>Down for maintenance</body></html>"), "web page with no table"),
        (FILE, Reply(200), "an empty reply"),
        (FILE, Reply(200, b"PK\x03\x04 and no more"), "damaged or cut short"),
        (
            FILE,
            Reply(200, yearly_workbook("day_ahead", [(START, "LZ_HOUSTON", "", 1)])),
            "not the settlement",
        ),
        (LIST, Reply(200, b'{"ListDocsByRptTypeRes": {"DocumentList": []}}'), "lists no year"),
        (LIST, Reply(403, b"<p>Access denied</p>"), r"403 \(Access denied\).*outside the United States"),
    ],
    ids=["page", "empty", "cut", "other report", "no years", "forbidden"],
)
def test_a_failed_download_leaves_the_cache_as_it_was(ercot, tmp_path, path, reply, message):
    download()
    before = cached(tmp_path)
    ercot.add_year("settlement", 2021, b"never served", published=central("2022-02-01"))
    ercot.faults[path] = [reply] * 4
    with pytest.raises(InputError, match=message):
        download(refresh=True)
    assert cached(tmp_path) == before


def test_a_damaged_entry_is_downloaded_again(ercot, tmp_path, caplog):
    download()
    entry = tmp_path / "cache/v1/settlement/2021.parquet"
    entry.write_bytes(entry.read_bytes()[:-20])
    assert as_dict(download().prices) == expected("settlement")
    assert "2021.parquet is damaged" in caplog.text


def test_two_prices_for_one_interval_leave_a_gap(outside, caplog):
    rows = [(START, "LZ_HOUSTON", "LZ", 1), *((START + 900, "LZ_HOUSTON", "LZ", p) for p in (2, 3))]
    outside.add_year("settlement", 2021, yearly_workbook("settlement", rows * 2))
    outside.add_year("day_ahead", 2021, (START, END))
    assert as_dict(download().prices) == {START: 1}
    assert "two real-time prices for 2021-11-07T05:15:00Z" in caplog.text


def test_day_ahead_prices_may_be_unpublished_but_their_download_may_not_fail(outside, caplog):
    outside.add_year("settlement", 2021, (START, END))
    outside.add_year("day_ahead", 2020, b"another year")
    assert download().day_ahead is None
    assert "no day-ahead prices of LZ_HOUSTON" in caplog.text
    outside.down.add(LIST)
    with pytest.raises(InputError, match="503"):
        download()


def test_the_weather_services_reason_is_passed_on_without_the_key(ercot, monkeypatch):
    monkeypatch.setenv("GRIDLOOP_FEEDS_WEATHER_KEY", "s3cr3t-key")
    ercot.faults["archive"] = [Reply(400, b'{"error": true, "reason": "The key s3cr3t-key is invalid"}')]
    with pytest.raises(InputError, match=r"Open-Meteo at .*The key \[secret\] is invalid"):
        download()
    assert [seen.query["apikey"] for seen in ercot.asked("archive")] == ["s3cr3t-key"]


def test_a_key_for_forecasts_alone_does_not_break_a_download(ercot, monkeypatch, caplog):
    monkeypatch.setenv("GRIDLOOP_FEEDS_WEATHER_KEY", "s3cr3t-key")
    ercot.faults["archive"] = [Reply(403, b'{"error": true, "reason": "Not in your plan"}')]
    assert len(download().weather.time) == 28
    assert [seen.query.get("apikey") for seen in ercot.asked("archive")] == ["s3cr3t-key", None]
    assert "non-commercial" in caplog.text


def test_a_reply_may_be_only_so_large(ercot, monkeypatch):
    monkeypatch.setattr(web, "MAX_REPLY_BYTES", 2000)
    with pytest.raises(InputError, match="more than the limit"):
        download()
    assert len(ercot.asked(FILE)) == 1


def test_the_command_writes_tidy_files(ercot, cli, monkeypatch):
    monkeypatch.setattr("gridloop.terminal.output.QUIET_S", 0)
    result = cli("feeds", "download", "--point", "LZ_HOUSTON", *DAYS, "--out", "houston", "--json").json
    assert as_dict(read_prices([Path("houston/prices.csv")])) == expected("settlement")
    assert as_dict(read_prices([Path(result["day_ahead"]["file"])])) == expected("day_ahead")
    assert len(read_weather([Path("houston/weather.csv")]).time) == result["weather"]["rows"] == 28
    outcome = cli("feeds", "download", "--point", "LZ_HOUSTON", *DAYS, "--cache", "other")
    assert "other/v1/tidy/LZ_HOUSTON_2021-11-07" in outcome.out
    assert "real-time prices of 2021: 90%" in outcome.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (DAYS, "--point LZ_HOUSTON"),
        (("--point", "HOUSTON", *DAYS), "not one of ERCOT's load zones and hubs: LZ_HOUSTON"),
        (
            ("--point", "HB_PAN", *DAYS),
            "no real-time prices of HB_PAN for these days; its report has HB_NORTH",
        ),
        (("--point", "HB_NORTH", *DAYS, "--latitude", "30"), "given together"),
        (("--point", "HB_NORTH", *DAYS, "--latitude", "-95", "--longitude", "30"), "no place at"),
        (("--point", "HB_NORTH", *DAYS, "--timezone", "Texas"), "not a time zone"),
        (("--point", "HB_NORTH", "--from", AUTUMN, "--to", AUTUMN - timedelta(1)), "is after --to"),
        (("--point", "HB_NORTH", "--from", "2009-01-01", "--to", AUTUMN), "before 2010-12-01"),
        (("--point", "HB_NORTH", "--from", "2190-01-01", "--to", "2190-01-02"), "has not begun"),
    ],
)
def test_a_wrong_request_is_refused_and_writes_nothing(ercot, cli, options, message):
    outcome = cli("feeds", "download", *options, "--out", "tidy")
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert not Path("tidy").exists()
