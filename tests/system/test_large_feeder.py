from msgspec.structs import replace

from gridloop.contracts import topics
from gridloop.contracts.clock import Mark, Tick
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.ledger import Postings
from gridloop.contracts.market import Awards
from gridloop.contracts.outside import Weather
from gridloop.programs import PROGRAMS
from gridloop.runtime.kafka.broker import MOST_RECORD_BYTES
from tests.system.brokers import PATIENCE_S, wait_until

HOMES = 50_000
START = 1_565_899_200
SERVICES = ("forecast", "bidding", "market", "simulator", "settlement")


def test_a_feeder_of_fifty_thousand_homes_with_the_longest_ids_needs_no_message_over_1_mb(system):
    system.create_topics(1)
    header = {"writer": topics.DRIVER, "known_at": START}
    home = Home(**header, feeder_id="oak", home_id="-", account="-", program="market")
    ticks = [(START + 300 * n, phase) for n, phase in enumerate(("open", "run", "close"))]
    marked = [topic for topic in topics.TOPICS.values() if topics.DRIVER in topic.writers]
    system.publish(
        [
            Feeder(**header, feeder_id="oak", writers=SERVICES, limit_kw=150_000),
            *(replace(home, home_id=f"{n:064}", account=f"a{n:063}") for n in range(HOMES)),
            Weather(**header, place="default", time=START, temperature_c=38),
            *(Tick(writer=topics.DRIVER, known_at=t, interval_start=t, phase=phase) for t, phase in ticks),
            *(Mark(**header, on=topic.name, interval_start=ticks[-1][0]) for topic in marked),
        ]
    )
    worker = system.run(*SERVICES, session_timeout_s=120, transaction_timeout_s=120)

    def billed():
        assert worker.running, worker.output()
        return [postings for postings in system.messages(Postings) if postings.kind == "energy"]

    assert (
        sum(len(postings.parties) for postings in wait_until(billed, "bills", 3 * PATIENCE_S, every_s=1))
        == HOMES
    )
    assert sum(len(awards.home_ids) for awards in system.messages(Awards)) == HOMES

    # The worker's producer refuses a record over 1 MB, so its being alive vouches for the state topics too.
    written = {topic for name in SERVICES for topic in PROGRAMS.service(name).writes}
    assert (
        max(len(record.value) for topic in written for record in system.records(topic))
        < MOST_RECORD_BYTES
        <= 10**6
    )
    assert worker.running
