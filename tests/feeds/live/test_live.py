"""The live feeds against a local server, on a clock that jumps instead of waiting."""

import asyncio
from collections import Counter
from datetime import datetime

import pytest
from msgspec.structs import replace

from gridloop.contracts import codec
from gridloop.contracts.outside import Weather, WeatherForecast, WholesalePrices
from gridloop.feeds.live import all_feeds
from gridloop.feeds.live.feed import Subjects, follow
from gridloop.feeds.places import Place
from gridloop.feeds.remote.public_reports import Document
from gridloop.feeds.remote.web import Clock
from gridloop.feeds.settings import FeedsSettings
from gridloop.runtime.live.settings import Secret
from tests.feeds.outside import (
    ACCOUNT,
    DAY,
    FILE,
    HOUR,
    LIST,
    REPORT_IDS,
    STEPS,
    Reply,
    central,
    price,
    temperature,
)

HOUSTON = Subjects(("LZ_HOUSTON",), (Place("houston", 29.76, -95.37),))
NOON = central("2021-08-10 12:00")
SIGNED_IN = {name: text if name.endswith("name") else Secret(text) for name, text in ACCOUNT.items()}
both_sources = pytest.mark.parametrize("account", [SIGNED_IN, {}], ids=["api", "public files"])


class JumpingClock(Clock):
    at = NOON + 30.0

    def now(self):
        return self.at

    def sleep(self, seconds):
        self.at += seconds


class Service:
    """Feeds whose messages pass the checks of every reader, into a list that outlives a restart."""

    def __init__(self, outside):
        self.clock, self.topic, self.subjects = JumpingClock(), [], HOUSTON
        outside.now = self.clock.now

    def start(self, *names, **settings):
        usual = {"backfill_hours": 1, "api_spacing_s": 2.1, "retry_pause_s": 2}
        feeds = all_feeds(replace(FeedsSettings.load(), **usual | settings), self.clock)
        for message in self.topic:
            for feed in feeds:
                feed.remember(message)
        self.feeds = {feed.name: feed for feed in feeds if feed.name in names}
        return self.poll()

    def poll(self):
        before = len(self.topic)
        for feed in self.feeds.values():
            while feed.is_due(self.subjects):
                self.topic += map(codec.checked, feed.poll(self.subjects))
        return self.topic[before:]

    def run_until(self, moment):
        before = len(self.topic)
        while self.clock.at < moment:
            self.clock.at += 10
            self.poll()
        return self.topic[before:]

    def jump(self, seconds):
        self.clock.at += seconds
        return self.poll()

    def age(self, feed):
        return self.feeds[feed].ages(self.subjects)[0]


@pytest.fixture
def service(outside):
    return Service(outside)


def prices(messages, market, point="LZ_HOUSTON"):
    """(interval start, price, known at) in the order of publishing."""
    return [
        (m.interval_start + n * m.step_s, usd_mwh, m.known_at)
        for m in messages
        if isinstance(m, WholesalePrices) and (m.market, m.point) == (market, point)
        for n, usd_mwh in enumerate(m.price_usd_mwh)
    ]


def assert_each_once(messages, market, first, last):
    found = sorted(row[:2] for row in prices(messages, market) if row[0] >= first)
    assert found == [(start, price(market, start)) for start in range(first, last + 1, STEPS[market])]


@both_sources
def test_each_price_is_published_once_and_soon_after_ercot_has_it(service, account):
    service.clock.at = NOON + HOUR + 900
    service.start("dispatch", "settlement", "day_ahead", **account)
    news = service.run_until(NOON + HOUR + 2100)
    assert_each_once(service.topic, "dispatch", NOON + 1200, NOON + HOUR + 1800)
    assert_each_once(service.topic, "settlement", NOON + 900, NOON + HOUR + 900)
    assert_each_once(service.topic, "day_ahead", NOON, central("2021-08-11 23:00"))
    assert all(20 <= known_at - start <= 45 for start, _, known_at in prices(news, "dispatch"))
    assert all(1020 <= known_at - start <= 1070 for start, _, known_at in prices(news, "settlement"))
    assert {(known_at - NOON) // 60 for _, _, known_at in prices(news, "day_ahead")} == {92}
    assert not any(service.age(feed).stale for feed in service.feeds)


@both_sources
def test_both_passes_of_the_autumn_hour_are_published(service, outside, account):
    midnight = central("2021-11-07")
    service.clock.at = midnight + 2 * HOUR - 270
    service.start("dispatch", "settlement", "day_ahead", **account)
    service.jump(HOUR)
    assert_each_once(service.topic, "dispatch", midnight + HOUR, midnight + 3 * HOUR - 300)
    assert_each_once(service.topic, "settlement", midnight + HOUR, midnight + 2 * HOUR + 1800)
    assert_each_once(service.topic, "day_ahead", midnight, midnight + 24 * HOUR)


@both_sources
def test_a_restart_fills_the_gap_and_repeats_nothing(service, outside, account):
    outside.listed_s = 2 * DAY
    service.start("settlement", "day_ahead", "weather", **account)
    service.clock.at += 10 * HOUR
    service.start("settlement", "day_ahead", "weather", **account)
    assert_each_once(service.topic, "settlement", NOON - HOUR, NOON + 10 * HOUR - 1800)
    assert_each_once(service.topic, "day_ahead", NOON, central("2021-08-11 23:00"))
    observed = [m.time for m in service.topic if isinstance(m, Weather)]
    assert observed == list(range(NOON - HOUR, NOON + 11 * HOUR, HOUR))
    assert service.start("settlement", "day_ahead", "weather", **account) == []


def test_the_current_price_goes_before_a_backlog_and_a_crash_in_it_loses_nothing(service, outside):
    outside.listed_s = DAY
    service.start("settlement")
    service.clock.at += 9 * HOUR
    restarted = all_feeds(replace(FeedsSettings.load(), backfill_hours=1), service.clock)[1]
    for message in service.topic:
        restarted.remember(message)
    service.topic += (first := restarted.poll(HOUSTON))
    assert max(prices(first, "settlement"))[0] == NOON + 9 * HOUR - 1800
    assert len(prices(first, "settlement")) < 36
    listings = len(outside.asked(LIST))
    service.start("settlement")
    assert_each_once(service.topic, "settlement", NOON - HOUR, NOON + 9 * HOUR - 1800)
    assert len(outside.asked(LIST)) == listings + 1


@both_sources
def test_a_correction_is_published_later_and_is_never_undone(service, outside, account):
    start, weeks_ago = NOON - HOUR, NOON - 20 * DAY
    outside.corrections = [(NOON, start, 9902.0), (NOON - 60, start, 1.0), (NOON, weeks_ago + 900, -300.0)]
    service.start("settlement", "corrections", **account)
    original, corrected = (row for row in prices(service.topic, "settlement") if row[0] == start)
    assert (original[1], corrected[1]) == (price("settlement", start), 9902)
    assert corrected[2] > original[2]
    assert (weeks_ago + 900, -300) in [row[:2] for row in prices(service.topic, "settlement")]
    later = service.jump(900) + service.start("settlement", "corrections", **account)
    assert [row[0] for row in prices(later, "settlement")] == [NOON - 900]


@both_sources
def test_an_outage_shows_as_age_and_is_made_up_for(service, outside, account, caplog):
    service.start("dispatch", **account)
    outside.down.add("/")
    assert service.jump(HOUR) == service.jump(100) == []
    assert service.age("dispatch").stale
    assert service.age("dispatch").age_s == int(service.clock.at) - NOON
    assert (
        service.feeds["dispatch"].failures,
        caplog.text.count("answered 503 (Service Unavailable)") > 0,
    ) == (2, True)
    outside.down.clear()
    service.jump(NOON + HOUR + 630 - service.clock.at)
    assert_each_once(service.topic, "dispatch", NOON, NOON + HOUR + 600)
    assert (service.age("dispatch").stale, service.feeds["dispatch"].problem) == (False, None)


def test_the_api_is_paged_within_its_rate_limit(service, outside):
    outside.page_rows = 1
    service.start("dispatch", backfill_hours=3, **SIGNED_IN)
    assert_each_once(service.topic, "dispatch", NOON - 3 * HOUR + 300, NOON)
    times = [seen.at for seen in outside.asked("/api")]
    assert len(times) > 31
    assert all(later - earlier > 60 for earlier, later in zip(times, times[30:], strict=False))
    assert not outside.asked(LIST)


def test_a_token_is_kept_for_its_hour_and_replaced_when_it_ends_or_is_refused(service, outside):
    service.start("settlement", **SIGNED_IN)
    service.jump(1800)
    assert len(outside.asked("/token")) == 1
    service.jump(1800)
    assert (len(outside.asked("/token")), len(outside.asked("/api"))) == (2, 3)
    outside.tokens.clear()
    assert service.jump(900)
    assert (len(outside.asked("/token")), service.feeds["settlement"].failures) == (3, 0)


def test_a_wrong_password_is_said_and_not_hammered_while_the_public_files_stand_in(service, outside, caplog):
    service.start("settlement", **SIGNED_IN | {"ercot_password": Secret("not-this-one")})
    service.run_until(NOON + 600)
    assert len(outside.asked("/token")) == 1
    assert caplog.text.count("check feeds.ercot_username and feeds.ercot_password") == 1
    assert "not-this-one" not in caplog.text
    assert_each_once(service.topic, "settlement", NOON - HOUR, NOON - 900)


def test_the_public_files_stand_in_for_an_api_that_has_fallen_behind(service, outside):
    outside.api_lag_s = DAY
    service.start("dispatch", **SIGNED_IN)
    assert_each_once(service.topic, "dispatch", NOON - HOUR + 300, NOON)
    assert "no recent price of LZ_HOUSTON" in service.feeds["dispatch"].problem


@pytest.mark.parametrize("lag_s", [240, 1200, DAY])
def test_an_account_never_makes_a_price_later_than_it_is_without(service, outside, lag_s):
    outside.api_lag_s = lag_s
    service.clock.at = NOON + HOUR + 900
    service.start("dispatch", "settlement", "day_ahead", **SIGNED_IN)
    news = service.run_until(NOON + HOUR + 2100)
    assert_each_once(service.topic, "dispatch", NOON + 1200, NOON + HOUR + 1800)
    assert_each_once(service.topic, "settlement", NOON + 900, NOON + HOUR + 900)
    assert all(known_at - start <= 45 for start, _, known_at in prices(news, "dispatch"))
    assert all(known_at - start <= 1070 for start, _, known_at in prices(news, "settlement"))
    assert {(known_at - NOON) // 60 for _, _, known_at in prices(news, "day_ahead")} == {92}


@pytest.mark.parametrize("start", ["2021-08-10 23:20", "2021-11-07 01:20", "2021-03-14 01:20"])
def test_polls_of_the_api_ask_only_for_what_is_new(service, outside, start):
    begin = central(start)
    service.clock.at = begin + 150
    outside.corrections = [(begin - 2 * HOUR, begin - DAY + 600, 5.0)]
    service.start("dispatch", "settlement", "day_ahead", "corrections", **SIGNED_IN)
    outside.rows_sent.clear()
    for _ in range(12):
        service.jump(300)
    assert_each_once(service.topic, "dispatch", begin, begin + HOUR)
    assert_each_once(service.topic, "settlement", begin - 1200, begin + HOUR - 1200)
    assert {REPORT_IDS[seen.query["reportTypeId"]] for seen in outside.asked(LIST)} == {"corrections"}
    # Only the repeated hour, whose local times say two things, is sent again.
    assert max(outside.rows_sent.values()) <= (12 if "11-07" in start else 1)
    service.feeds = {"corrections": service.feeds["corrections"]}
    service.jump(9 * HOUR)
    assert not [row for row in outside.rows_sent if row[0] == "corrections"]


def test_a_price_that_the_api_gets_late_is_fetched_within_the_hour(service, outside, monkeypatch):
    service.start("dispatch", **SIGNED_IN)
    issues = outside._issues
    with monkeypatch.context() as patch:
        patch.setattr(outside, "_issues", lambda *span: [i for i in issues(*span) if i[1] != [NOON + 300]])
        service.jump(600)
    assert NOON + 300 not in [row[0] for row in prices(service.topic, "dispatch")]
    service.jump(HOUR)
    assert_each_once(service.topic, "dispatch", NOON, NOON + HOUR + 600)


def test_a_cache_in_front_of_the_listing_hides_no_file(service, outside):
    outside.caches_listings = True
    service.start("dispatch")
    assert [row[0] for row in prices(service.jump(300), "dispatch")] == [NOON + 300]


@pytest.mark.parametrize(
    ("listed", "name", "utc"),
    [
        ("2024-11-02T21:30:00-06:00", "prices_csv", "2024-11-03T02:30Z"),
        ("2024-11-03T01:30:00-06:00", "prices_csv", "2024-11-03T06:30Z"),
        ("2024-11-03T01:30:00-06:00", "prices_xhr_csv", "2024-11-03T07:30Z"),
        ("2024-03-09T23:00:00-05:00", "prices_csv", "2024-03-10T05:00Z"),
    ],
)
def test_a_listed_time_is_central_time_whatever_its_offset(listed, name, utc):
    document = Document(id=1, published=datetime.fromisoformat(listed), name=name)
    assert document.published_at == datetime.fromisoformat(utc).timestamp()


@pytest.mark.parametrize(
    ("faults", "least_pauses_s"),
    [
        ([Reply(500), Reply(400), Reply(200)], [2, 4, 8]),
        ([Reply(200, b'{"data": [[1'), 40], [2, 4]),
        ([Reply(429, b'{"error_key": "throttled"}')], [30]),
        ([Reply(429, b"", {"Retry-After": 50})], [50]),
    ],
)
def test_passing_faults_are_waited_out_with_growing_pauses(service, outside, faults, least_pauses_s):
    outside.faults["/api"] = list(faults)
    assert service.start("corrections", **SIGNED_IN) == []
    times = [seen.at for seen in outside.asked("/api")]
    pauses = [later - earlier for earlier, later in zip(times, times[1:], strict=False)]  # noqa: RUF007
    assert all(
        least - 0.01 <= pause < 1.3 * least for least, pause in zip(least_pauses_s, pauses, strict=True)
    )
    assert service.feeds["corrections"].problem is None


def test_secrets_do_not_follow_a_redirect(service, outside):
    outside.faults["/api"] = [Reply(302, b"", {"Location": f"{outside.url}/elsewhere"})]
    service.start("corrections", **SIGNED_IN)
    assert not outside.asked("/elsewhere")


def test_each_file_is_fetched_once_and_a_broken_one_holds_up_no_other(service, outside):
    outside.faults[FILE] = [Reply(200, b"PK\x03\x04")] * 4
    service.start("settlement")
    service.run_until(NOON + 1000)
    assert_each_once(service.topic, "settlement", NOON - HOUR, NOON - 900)
    fetches = Counter(seen.query["doclookupId"] for seen in outside.asked(FILE))
    assert sorted(fetches.values())[-2:] == [1, 5]


def test_day_ahead_prices_are_not_asked_for_until_they_can_be_there(service, outside):
    service.clock.at = NOON - 6 * HOUR
    service.start("day_ahead")
    service.run_until(NOON + 1800)
    assert len(outside.asked(LIST)) == 1


@both_sources
def test_a_new_point_is_followed_at_once(service, account):
    service.start("settlement", "dispatch", backfill_hours=0, **account)
    service.subjects = Subjects(("HB_NORTH", "LZ_HOUSTON", "LZ_HOUSTON_EW", "NOWHERE"))
    news = service.poll()
    last = NOON - 1800
    assert max(prices(news, "settlement", "HB_NORTH"))[:2] == (last, price("settlement", last, "HU"))
    assert max(prices(news, "settlement", "LZ_HOUSTON_EW"))[:2] == (last, price("settlement", last, "LZEW"))
    assert max(prices(news, "dispatch", "LZ_HOUSTON_EW"))[:2] == (NOON, price("dispatch", NOON))
    ages = service.feeds["dispatch"].ages(service.subjects)
    assert [(age.subject, age.age_s) for age in ages if age.stale] == [("NOWHERE", None)]


def test_prices_of_the_future_are_left_out(service, outside, caplog):
    outside.now = lambda: service.clock.at + 900
    service.start("dispatch")
    assert max(prices(service.topic, "dispatch"))[0] == NOON + 300
    assert "is the clock right?" in caplog.text


def test_weather_comes_each_quarter_and_its_forecast_when_it_changes(service, outside):
    *_, forecast = service.start("weather")
    assert (forecast.place, forecast.start, forecast.known_at) == ("houston", NOON, NOON + 30)
    assert forecast.temperature_c == tuple(temperature(NOON + n * HOUR) for n in range(73))
    news = service.run_until(NOON + HOUR + 60)
    observed = [(m.time, m.temperature_c) for m in news if isinstance(m, Weather)]
    assert observed == [(t, temperature(t)) for t in range(NOON + 900, NOON + HOUR + 1, 900)]
    assert [m.start for m in news if isinstance(m, WeatherForecast)] == [NOON + HOUR]
    outside.temperature = lambda moment: None if moment == NOON + 4 * HOUR else 41.0
    assert service.jump(900)[-1].temperature_c == (41, 41, 41)


def test_a_feed_that_hangs_holds_up_no_other(outside):
    clock, published = Clock(), asyncio.Queue()
    outside.down.add(LIST)
    feeds = all_feeds(replace(FeedsSettings.load(), retry_pause_s=60), clock)

    async def run():
        tasks = [asyncio.create_task(follow(feed, lambda: HOUSTON, published.put)) for feed in feeds]
        messages = await asyncio.wait_for(published.get(), 200)
        failures = sum(feed.failures for feed in feeds)
        clock.stop()
        for task in tasks:
            task.cancel()
        return messages, failures

    messages, failures = asyncio.run(run())
    assert (type(messages[-1]), failures) == (WeatherForecast, 0)


def test_check_shows_each_feeds_age_and_fails_when_one_is_down(outside, cli):
    result = cli("feeds", "check", "--point", "LZ_HOUSTON", "--json").json
    names = ["dispatch", "settlement", "day_ahead", "corrections", "adders", "weather", "forecast"]
    assert [feed["feed"] for feed in result["feeds"] if not feed["stale"]] == names
    outside.down.add("forecast")
    outcome = cli("feeds", "check", "--point", "LZ_HOUSTON")
    assert (outcome.code, outcome.out.count("no data")) == (1, 2)
    assert "Open-Meteo at" in outcome.err


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"ercot_username": "alone"}, "go together"),
        ({"ercot_reports_url": "www.ercot.invalid"}, "must be an address"),
        (SIGNED_IN | {"ercot_token_url": "http://sign-in.invalid"}, "must start with https"),
        (SIGNED_IN | {"ercot_subscription_key": Secret("pasted-with-its-line-end\n")}, "no key has"),
    ],
)
def test_unusable_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        FeedsSettings(**settings)
