"""An upgrade from the first release in the middle of a day, with old and new workers mixed for a while.

Market bills are checked only for their energy and their balance, so that a release may correct them.
"""

import io
import shutil
import subprocess
import tarfile
from collections import Counter, defaultdict
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.hedge_messages import HedgeDelivery
from gridloop.contracts.ledger import CUSTOMER, Postings
from gridloop.contracts.readings import MeterReadings
from gridloop.contracts.rejection import Rejection
from gridloop.contracts.timegrid import DEFAULT_TIMEZONE, local_date
from gridloop.replay import read_scenario
from gridloop.runtime.kafka.broker import STATE_TOPICS
from gridloop.runtime.saving.state import GUARDED_FORMAT, Snapshots
from tests.system.brokers import ROOT, wait_until
from tests.system.replays import Replay, at, hours_of_history

FIRST_RELEASE = "e61b816"
PARTITIONS = 2
FLAT_USD_KWH = 0.060
SCENARIO = {
    "homes": 12,
    "programs": ["flat", "hedge"],
    "flat_rate": 1000 * FLAT_USD_KWH,
    "mix": {"market": 0.5, "dapp": 0.25, "priority": 0.25},
    "tariff": {"post_every_s": 1800},
}


@pytest.fixture(scope="module")
def first_release(tmp_path_factory):
    """The folder that has its package."""
    if not shutil.which("git"):
        pytest.skip("needs git")
    archive = subprocess.run(["git", "archive", FIRST_RELEASE, "services"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"needs commit {FIRST_RELEASE} in the git history: {archive.stderr.decode().strip()}")
    folder = tmp_path_factory.mktemp("first-release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder / "services"


def as_released(system, first_release):
    """Processes that start within it are of the first release."""
    return patch.object(system, "python_path", str(first_release))


def spiked_evening():
    """From 21:00 to 01:00, with high prices from 21:30 to 22:15."""
    calm = hours_of_history(first_hour=21, hours=4)
    minute = (calm.prices.interval_start - calm.prices.interval_start[0]) // 60
    high = (minute >= 30) & (minute < 75)
    return replace(calm, prices=replace(calm.prices, price_usd_mwh=np.where(high, 2000.0, 30.0)))


def partitions_of(worker):
    """By service, as of its last join."""
    joins = [line for line in worker.logs() if line["message"] == "joined the group"]
    return {line["service"]: len(line["partitions"]) for line in joins}


def customer_totals(postings):
    totals = Counter()
    for each in postings:
        for party, micro_usd in zip(each.parties, each.amounts(CUSTOMER).tolist(), strict=True):
            totals[each.feeder_id, each.day, party] += micro_usd
    return totals


def test_the_ledger_has_nothing_lost_or_twice_after_an_upgrade_in_mid_day(system, first_release):
    with as_released(system, first_release):
        found = system.start(python=("-c", "import gridloop; print(gridloop.__file__)"))
        assert (found.wait(), found.output().startswith(str(first_release))) == (0, True)
        assert system.start("topics", "create", "--partitions", PARTITIONS).wait() == 0
    replay = Replay(system, read_scenario(options=SCENARIO), spiked_evening(), PARTITIONS)
    services = replay.plan.services

    def join(shares):
        """A worker of all services starts, and then each worker has so many partitions of each."""
        replay.start_worker(*services)
        wanted = dict.fromkeys(services, shares)
        wait_until(lambda: all(partitions_of(each) == wanted for each in replay.workers), "a rebalance")

    def old_one_joins(shares=1):
        with as_released(system, first_release):
            join(shares)

    def leaves(place):
        assert replay.retire(replay.workers[place]).stop() == 0

    def upgrade():
        leaves(0)
        join(PARTITIONS)

    old_one_joins(PARTITIONS)
    replay.play(
        at(0.24, upgrade),  # Within the hedge's event.
        at(0.5, old_one_joins),  # It takes one partition back, and they are mixed across midnight.
        at(0.82, lambda: leaves(1)),
        ticks_at_once=4,
    )

    assert [partitions_of(worker) for worker in replay.workers] == [dict.fromkeys(services, PARTITIONS)]
    postings = system.messages(Postings)
    assert system.messages(Rejection) == []
    assert_each_posting_is_there_once_and_balances(postings)
    metered_kwh = metered(system, replay)
    assert len(metered_kwh) == 3 * 12 * 2
    assert billed_energy(postings) == pytest.approx(metered_kwh)

    bills = customer_totals(postings)
    for (feeder_id, day, party), energy_kwh in metered_kwh.items():
        if feeder_id.startswith("flat"):
            assert bills[feeder_id, day, party] == pytest.approx(energy_kwh * FLAT_USD_KWH * 1e6, abs=1)
    undisturbed = customer_totals(p for log in replay.expected.logs.values() for p in log.kept(Postings))
    exact = [key for key in bills | undisturbed if key[0].startswith(("flat", "hedge"))]
    assert {key: bills[key] for key in exact} == {key: undisturbed[key] for key in exact}
    assert system.messages(HedgeDelivery)[-1].measurement.credit_usd > 0


def assert_each_posting_is_there_once_and_balances(postings):
    revisions = defaultdict(list)
    for each in postings:
        assert not sum(leg.micro_usd for leg in each.legs).any()
        revisions[each.feeder_id, each.day, each.kind].append(each.revision)
    assert all(found == list(range(len(found))) for found in revisions.values()), revisions


def metered(system, replay):
    """Each home's energy by feeder, day and account. The readings that open a replay are not billed."""
    accounts = {(home.feeder_id, home.home_id): home.account for home in system.messages(Home)}
    energy_kwh = Counter()
    for readings in system.messages(MeterReadings):
        if readings.interval_start >= replay.plan.inputs.interval_start[0]:
            day = local_date(readings.interval_start, DEFAULT_TIMEZONE)
            for home_id, kwh in zip(readings.home_ids, readings.energy_kwh.tolist(), strict=True):
                energy_kwh[readings.feeder_id, day, accounts[readings.feeder_id, home_id]] += kwh
    return dict(energy_kwh)


def billed_energy(postings):
    energy_kwh = Counter()
    for each in postings:
        if each.kind == "energy":
            for party, kwh in zip(each.parties, each.energy_kwh.tolist(), strict=True):
                energy_kwh[each.feeder_id, each.day, party] += kwh
    return dict(energy_kwh)


def test_a_worker_of_the_first_release_refuses_guarded_state_and_leaves_it_whole(system, first_release):
    system.create_topics(1)
    system.publish([Feeder(writer="test", known_at=0, feeder_id="oak", writers=("settlement",))])
    topic, blocks = STATE_TOPICS["settlement"], Snapshots().save({"set_aside": {"oak": 1}}, GUARDED_FORMAT)
    system.send([(topic, 0, name.encode(), block) for name, block in blocks.items()])
    with as_released(system, first_release):
        worker = system.run("settlement")
    assert worker.wait() == 2
    assert "saved state has format 2" in worker.output()
    stored = {record.key.decode(): record.value for record in system.records(topic)}
    assert stored.items() >= blocks.items()
