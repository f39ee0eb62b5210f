"""What an operator does from the command line."""

import json
from collections import defaultdict

import polars as pl
import psutil
import pytest

from gridloop.contracts import topics
from gridloop.contracts.controls import Erasure, OperatorLimit
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.erased import trace_of
from gridloop.contracts.ledger import CUSTOMER, Postings
from gridloop.feeds.tables.export import utc_column
from gridloop.runtime.kafka.broker import STATE_TOPICS, partition_of
from tests.system.brokers import wait_until
from tests.system.replays import hours_of_history

FEEDERS = "feeder_id,limit_kw,settlement_point,tariff.flat_rate_usd_mwh\noak,900,LZ_NORTH,72.5\n"
HOMES = """\
feeder_id,home_id,program,protected,hvac.cooling_kw,hvac.heating
oak,007,Market,no,3.5,heat_pump
oak,008,flat,yes,,
"""


def write(tmp_path, **files):
    for name, text in files.items():
        (tmp_path / name.replace("_", ".")).write_text(text)


def test_enrolling_twice_changes_nothing_and_a_change_keeps_the_other_fields(system, cli, tmp_path):
    system.create_topics()
    write(tmp_path, feeders_csv=FEEDERS, homes_csv=HOMES)
    write(tmp_path, change_toml='[[homes]]\nfeeder_id = "oak"\nhome_id = "007"\nhvac.min_on_s = 600\n')
    command = ("enrol", "homes.csv", "feeders.csv", *system.options, "--json")
    assert cli(*command, "--dry-run").json["homes"] == 2
    assert cli(*command).json == {"feeders": 1, "homes": 2, "unchanged": 0, "erased": 0, "published": True}
    assert cli(*command).json["unchanged"] == 3
    assert cli("enrol", "change.toml", *system.options, "--json").json["homes"] == 1

    (oak,) = system.messages(Feeder)
    assert (oak.limit_kw, oak.settlement_point, oak.tariff.flat_rate_usd_mwh) == (900, "LZ_NORTH", 72.5)
    first, protected, changed = system.messages(Home)
    assert (first.home_id, first.program, first.protected, protected.protected) == (
        "007",
        "market",
        False,
        True,
    )
    assert (changed.account, changed.hvac.cooling_kw, changed.hvac.min_on_s) == (first.account, 3.5, 600)


def test_the_preset_moves_enrolled_records_to_the_recommended_settings(system, cli, tmp_path):
    system.create_topics()
    write(tmp_path, feeders_csv=FEEDERS, homes_csv=HOMES)
    command = ("enrol", "homes.csv", "feeders.csv", *system.options)
    assert "trusted device meters" in cli(*command).err
    assert "'best' is not one of recommended" in cli(*command, "--preset", "best").err
    assert cli(*command, "--preset", "recommended").code == 0
    oak = system.messages(Feeder)[-1]
    assert (oak.market.bidding, oak.tariff.flat_rate_usd_mwh) == ("forward", 72.5)
    assert system.messages(Home)[-1].billing == "flat_with_credit"


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("elm,9,flat,no,,", "line 4: the feeder 'elm' is neither enrolled nor in these files"),
        ("oak,007,flat,no,,", "line 4: oak/007 is listed twice"),
        ("oak,9,lottery,no,,", "line 4: Invalid enum value 'lottery' - at `program`"),
        ("oak,9,flat,perhaps,,", "line 4: protected is 'perhaps', which is neither true nor false"),
        ("oak,9,flat,no,-3,", "line 4: Expected `float` > 0.0 - at `hvac.cooling_kw`"),
    ],
)
def test_one_bad_row_enrols_nobody(system, cli, tmp_path, row, cause):
    system.create_topics(1)
    write(tmp_path, feeders_csv=FEEDERS, homes_csv=f"{HOMES}{row}\n")
    result = cli("enrol", "feeders.csv", "homes.csv", *system.options)
    assert (result.code, result.err) == (2, f"error: homes.csv, {cause}\n")
    assert system.records(topics.FEEDERS, topics.HOMES) == []


@pytest.mark.parametrize("cut_short", [False, True])
def test_an_erased_home_that_is_still_in_its_file_stays_out_until_it_has_a_new_occupant(
    system, cli, tmp_path, cut_short
):
    system.create_topics(1)
    write(tmp_path, feeders_csv=FEEDERS, homes_csv=HOMES)
    command = ("enrol", "feeders.csv", "homes.csv", *system.options, "--json")
    cli(*command)
    first = system.messages(Home)[0]
    header = {"writer": "gateway", "known_at": first.known_at, "feeder_id": "oak", "home_id": "007"}
    pending = trace_of(Erasure(**header, forget_at=first.known_at + 86_400))
    system.publish([Home(**header, account=first.account, active=False, hvac=None), pending])
    if not cut_short:
        system.send([(topics.HOMES, 0, b"oak/007", None)])

    again = cli(*command)
    assert again.json == {"feeders": 0, "homes": 0, "unchanged": 2, "erased": 1, "published": True}
    assert "homes.csv, line 2: this home has been erased, and is left out" in again.err
    assert "line 2: this home is being erased" in cli(*command, "--new-occupant", "oak/007").err
    assert "007 is not the FEEDER/HOME" in cli(*command, "--new-occupant", "007").err
    system.publish([trace_of(Erasure(**header, forget_at=first.known_at))])
    assert cli(*command).json["erased"] == 1
    assert len(system.messages(Home)) == 3

    assert cli(*command, "--new-occupant", "oak/007").json["homes"] == 1
    new = system.messages(Home)[-1]
    assert (new.home_id, new.active, new.account == first.account) == ("007", True, False)
    assert cli(*command).json["unchanged"] == 3


def test_a_limit_is_published_for_an_enrolled_feeder_and_can_be_followed(system, cli, tmp_path):
    system.create_topics()
    write(tmp_path, feeders_csv=FEEDERS)
    cli("enrol", "feeders.csv", *system.options)
    assert "no feeder 'elm' is enrolled" in cli("limit", "elm", 5, *system.options).err
    assert cli("limit", "oak", 750, "--effective-from", "2100-06-01T00:00-05:00", *system.options).code == 0
    assert cli("limit", "oak", "--clear", *system.options).code == 0
    assert [order.limit_kw for order in system.messages(OperatorLimit)] == [750, None]

    line = cli("topics", "follow", "controls", "--from-start", "--count", 1, *system.options).out
    assert line.split()[1:] == [
        "operator-limit",
        "oak",
        "writer=operator",
        "effective_from=2100-06-01T05:00:00Z",
        "limit_kw=750",
    ]
    assert len(cli("topics", "follow", "controls", *system.options, "--json").json["records"]) == 2


@pytest.fixture
def replay_options(tmp_path):
    history = hours_of_history()
    prices, weather = history.prices, history.weather
    pl.DataFrame(
        [
            utc_column("interval_start_utc", prices.interval_start),
            pl.Series("price_usd_mwh", prices.price_usd_mwh),
        ]
    ).write_parquet(tmp_path / "prices.parquet")
    pl.DataFrame(
        [utc_column("time_utc", weather.time), pl.Series("temperature_c", weather.temperature_c)]
    ).write_parquet(tmp_path / "weather.parquet")
    files = ("--prices", tmp_path / "prices.parquet", "--weather", tmp_path / "weather.parquet")
    return ("replay", *files, "--homes", 10, "--feeders", 3, "--limit-share", 0.8, "--json")


def test_a_replay_with_a_process_for_each_service_gives_the_same_summary_and_leaves_nothing(
    system, cli, tmp_path, replay_options
):
    system.create_topics(1)  # A live system, whose prefix is in the environment of the replay.
    before = system.topic_names()
    process = system.start(*replay_options, "--kafka", system.address, "--out", tmp_path / "kafka")
    assert process.wait() == 0, process.output()
    assert json.loads((tmp_path / "kafka" / "summary.json").read_text()) == cli(*replay_options).json
    assert system.records(*topics.TOPICS.values()) == []
    assert not {name for name in system.topic_names() - before if name.startswith("gridloop-replay-")}


def test_the_workers_of_a_replay_that_is_killed_end_too(system, tmp_path, replay_options):
    def is_alive(worker):
        try:
            return worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    system.create_topics(1)
    options = ("--programs", "flat", "--speed", 10, "--out", tmp_path / "out", *system.options)
    driver = system.start(*replay_options, *options)
    wait_until(lambda: system.records(STATE_TOPICS["simulator"]) or not driver.running, "a worker's claim")
    assert driver.running, driver.output()
    workers = psutil.Process(driver.popen.pid).children()
    try:
        assert sum(map(is_alive, workers)) >= 2
        driver.kill()
        wait_until(lambda: not any(map(is_alive, workers)), "the workers to end")
    finally:
        for worker in filter(is_alive, workers):
            worker.kill()


def test_a_paced_replay_on_running_services_leaves_a_ledger_to_export(system, cli, tmp_path, replay_options):
    system.create_topics(2)
    system.run("simulator", "settlement")
    command = (*replay_options, "--programs", "flat", *system.options, "--running-services", "--speed", 3000)
    energy_kwh = cli(*command).json["programs"]["flat"]["energy_kwh"]
    sent = [record.written_at for record in system.records(topics.TICKS) if record.partition == 0]
    assert sent[-1] - sent[0] >= (len(sent) - 2) * 300 / 3000
    assert "already hold ticks or enrolments" in cli(*command).err

    assert cli("export", "ledger", "--out", "ledger.parquet", *system.options).code == 0
    assert cli("export", "bills", "--out", "bills.csv", *system.options, "--json").json["rows"] == 30
    ledger, bills = pl.read_parquet(tmp_path / "ledger.parquet"), pl.read_csv(tmp_path / "bills.csv")
    assert (ledger["micro_usd"].sum(), ledger["day"].n_unique()) == (0, 2)
    assert bills["energy_kwh"].sum() == pytest.approx(energy_kwh, abs=0.01)
    home_of = {(home.feeder_id, home.account): home.home_id for home in system.messages(Home)}
    owed = defaultdict(int)
    for postings in system.messages(Postings):
        for party, amount in zip(postings.parties, postings.amounts(CUSTOMER), strict=True):
            if amount:
                owed[postings.feeder_id, home_of[postings.feeder_id, party]] += amount
    assert {(f, h): amount for f, h, amount in bills["feeder_id", "home_id", "micro_usd"].rows()} == owed

    feeder_id, home_id = erased = next(iter(owed))
    partition = partition_of(feeder_id.encode(), 2)
    system.send([(topics.HOMES, partition, f"{feeder_id}/{home_id}".encode(), None)])
    assert cli("export", "bills", "--out", "bills.csv", *system.options).code == 0
    named = set(pl.read_csv(tmp_path / "bills.csv")["feeder_id", "home_id"].rows())
    assert named == owed.keys() - {erased} | {(feeder_id, None)}
