"""Settings, logs, health and the clock's schedule."""

import json
import logging

import pytest
from msgspec import Struct

from gridloop.contracts.errors import InputError
from gridloop.runtime.live.clock import ClockSettings, Schedule
from gridloop.runtime.live.health import Health
from gridloop.runtime.live.logs import json_logs
from gridloop.runtime.live.settings import Secret, Settings, Sources


class Own(Struct):
    points: tuple[str, ...] = ()
    password: Secret | None = None


def test_options_go_before_variables_and_variables_before_the_file(tmp_path):
    file = tmp_path / "gridloop.toml"
    file.write_text('kafka = "file:1"\nport = 1\nstall_s = 9\n[feeds]\npoints = ["A"]\n')
    sources = Sources({"kafka": "option:1"}, file, {"GRIDLOOP_KAFKA": "variable:1", "GRIDLOOP_PORT": "2"})
    settings = sources.load(Settings)
    assert (settings.kafka, settings.port, settings.stall_s, settings.host) == ("option:1", 2, 9, "127.0.0.1")
    assert sources.load(Own, "feeds").points == ("A",)
    assert Sources({}, file, {"GRIDLOOP_FEEDS_POINTS": "B, C"}).load(Own, "feeds").points == ("B", "C")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('kafak = "a:1"', "unknown setting 'kafak'; did you mean kafka?"),
        ('kafka = "localhost"', "'localhost' is not HOST:PORT"),
        ('kafka = "me:hunter22@a:99999"', "address 'a:99999' is not HOST:PORT"),
        ("port = 70000", "port cannot be used"),
        ('kafka_username = "me"', "must be given together"),
        ("kafka = ", "is not TOML"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, cause):
    (file := tmp_path / "gridloop.toml").write_text(text)
    with pytest.raises(InputError) as refusal:
        Sources({}, file, {}).load(Settings)
    assert cause in str(refusal.value)


def test_a_secret_from_a_file_never_reaches_the_log(tmp_path, capsys):
    (tmp_path / "secret").write_text('open "sesame"\n')
    own = Sources({}, None, {"GRIDLOOP_FEEDS_PASSWORD_FILE": str(tmp_path / "secret")}).load(Own, "feeds")
    assert own.password.reveal() == 'open "sesame"'
    with json_logs("debug"):
        try:
            raise ValueError(own.password.reveal())
        except ValueError as error:
            logging.getLogger("gridloop.feeds").exception(
                "%s in %r", error, own, extra={"why": [error], "n": 3}
            )
    text = capsys.readouterr().err
    assert "sesame" not in text
    assert {"level": "error", "why": ["[secret]"], "n": 3}.items() <= json.loads(text).items()


def test_health_fails_without_progress_but_not_while_waiting_for_the_broker():
    now = 0
    health = Health(10, lambda: now)
    with health.probe("market") as probe:
        probe.ready()
        assert health.stalled() == health.unready() == []
        now = 11
        assert health.stalled() == ["market has made no progress for 11 s"]
        probe.waiting("the broker")
        assert (health.stalled(), health.unready()) == ([], ["market waits for the broker"])


def test_health_fails_while_a_part_keeps_starting_again_without_progress():
    now = 0
    health = Health(10, lambda: now)

    def fail_at(*moments):
        nonlocal now
        for moment in moments:
            now = moment
            probe.failed("partition 1", "it timed out")
            probe.ready()
        return health.stalled()

    with health.probe("market") as probe:
        assert fail_at(0, 5, 10) == []
        probe.progressed("partition 0")
        assert fail_at(15) == ["market has made no progress on partition 1 in 4 attempts: it timed out"]
        probe.progressed("partition 1")
        assert fail_at(20, 25) == []
        assert fail_at(1000) == [], "failures far apart are no run"


def said(schedule, now):
    return [(m.interval_start, getattr(m, "stage", "tick"), m.known_at) for m in schedule.due(now)]


def test_the_clock_opens_an_interval_and_then_calls_each_deadline_once():
    schedule = Schedule((30, 55, 80, 105, 200), first=3000)
    assert said(schedule, 3000) == [(3000, "tick", 3000)]
    assert said(schedule, 3029) == []
    assert said(schedule, 3056) == [(3000, "forecasts", 3056), (3000, "limits", 3056)]
    assert schedule.next_at == 3080


def test_after_an_outage_the_clock_sends_every_tick_and_dates_them_truly():
    schedule = Schedule((30, 55, 80, 105, 200), first=3000)
    ticks = [(start, "tick", 3940) for start in (3000, 3300, 3600, 3900)]
    assert said(schedule, 3940) == [*ticks, (3900, "forecasts", 3940)]


def test_default_deadlines_leave_time_for_a_transaction_and_for_devices_to_act():
    from gridloop.contracts.enrolment import MarketSettings
    from gridloop.runtime.kafka.transactions import SWEEP_S, usual_timeout_s

    clock, timeout_s = ClockSettings(), Settings().transaction_timeout_s
    assert clock.shortest_gap_s > timeout_s >= usual_timeout_s(Settings()) + SWEEP_S
    assert clock.deadlines_s[3] + timeout_s < MarketSettings().act_within_s
