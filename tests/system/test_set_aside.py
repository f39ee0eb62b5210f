"""One feeder's fault on Kafka, from the exception to the bill."""

from functools import partial

import pytest

from gridloop.contracts import topics
from gridloop.contracts.enrolment import Feeder, Home, Tariff
from gridloop.contracts.ledger import CUSTOMER, Postings
from gridloop.contracts.readings import MeterReadings
from tests.system.brokers import wait_until
from tests.system.test_live import START, has_marked, metric, tick

BROKEN_RELEASE = f"""
from gridloop.cli import main
from gridloop.settlement.processor import Settlement

observe = Settlement.observe

def observe_and_fail(self, step):
    observe(self, step)
    if step.feeder.feeder_id == "elm" and step.interval_start >= {START + 900}:
        raise ZeroDivisionError("a fault for the test")

Settlement.observe = observe_and_fail
main()
"""
SERVICES = ("simulator", "settlement")
KEPT = 'gridloop_set_aside_intervals{feeder="elm",service="settlement"}'


def test_a_failing_feeder_is_set_aside_across_restarts_and_billed_whole_once_it_is_resumed(system, cli):
    system.create_topics(1)
    for feeder_id in ("elm", "oak"):
        header = {"writer": "test", "known_at": START, "feeder_id": feeder_id}
        system.publish([Feeder(**header, writers=SERVICES, tariff=Tariff(post_every_s=300))])
        system.publish([Home(**header, home_id=f"h{n}", account=f"a{n}") for n in range(3)])

    def run_intervals(first, last):
        """One at a time, for the next tick would force settlement on without the simulator's readings."""
        for start in range(START + 300 * first, START + 300 * last + 1, 300):
            tick(system, start)
            wait_until(partial(has_marked, system, topics.LEDGER, start), "settlement", every_s=0.2)

    def assert_billed(feeder_id, intervals):
        bills = [p for p in system.messages(Postings) if (p.feeder_id, p.kind) == (feeder_id, "energy")]
        readings = [r for r in system.messages(MeterReadings) if r.feeder_id == feeder_id]
        metered_kwh = sum(r.energy_kwh.sum() for r in readings[:intervals])
        assert [p.revision for p in bills] == list(range(intervals))
        assert sum(p.amounts(CUSTOMER).sum() for p in bills) == pytest.approx(metered_kwh * 60_000, abs=2)

    worker = system.start("run", *SERVICES, python=("-c", BROKEN_RELEASE), worker_name="only").wait_ready()
    assert cli("faults", "list", *system.options).out == "No feeder is set aside.\n"
    run_intervals(0, 5)
    assert_billed("oak", intervals=5)
    assert_billed("elm", intervals=2)
    assert worker.wait_for_log("set aside")["feeder"] == "elm"
    assert "observe_and_fail" in worker.output()
    assert worker.get("/healthz")[0] == 200

    worker.kill()
    worker = system.run(*SERVICES, worker_name="only").wait_ready()
    wait_until(lambda: metric(worker, KEPT) == 3, "the metric")
    run_intervals(6, 7)
    listed = cli("faults", "list", *system.options).out
    assert "elm in settlement: set aside" in listed
    assert "intervals kept: 5" in listed
    assert "ZeroDivisionError: a fault for the test" in listed
    assert "among those that do: elm" in cli("faults", "resume", "elm", "oak", *system.options).err
    assert "or give --all" in cli("faults", "resume", *system.options).err

    assert cli("faults", "resume", "--all", "--json", *system.options).json == {"resumed": ["elm"]}
    run_intervals(8, 9)
    assert_billed("oak", intervals=9)
    assert_billed("elm", intervals=9)
    assert cli("faults", "list", "--json", *system.options).json == {"faults": []}
    wait_until(lambda: metric(worker, KEPT) is None, "the metric to go")
