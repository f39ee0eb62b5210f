"""The example on Kafka's Java client, whose partitioner and codecs owe nothing to Gridloop's."""

import subprocess
import time

import pytest

from deploy.kafka import jars
from gridloop.contracts import timegrid, topics
from gridloop.contracts.clock import Deadline, Tick
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.ledger import CUSTOMER, Postings
from gridloop.contracts.timegrid import DAY_S
from tests.system.brokers import PATIENCE_S, wait_until

FEEDERS = {"oak": "lz4", "elm": "zstd", "ash": "snappy", "piñon": "gzip"}
HEADER = "feeder_id,home_id,interval_start,energy_kwh\n"


@pytest.fixture
def send_readings(tmp_path):
    try:
        command = [jars.java(), "-XX:TieredStopAtLevel=1", "-cp", f"{jars.example_jars()}/*"]
    except jars.Missing as lack:
        pytest.skip(f"The Java example {lack}")

    def send(address, prefix, codec, rows):
        file = tmp_path / "readings.csv"
        file.write_text(HEADER + "".join(f"{row}\n" for row in rows), encoding="utf-8")
        arguments = [jars.EXAMPLE / "SendReadings.java", address, prefix, codec, file]
        return subprocess.run([*command, *arguments], capture_output=True, text=True, timeout=PATIENCE_S)

    return send


def test_readings_in_every_codec_reach_their_partitions_and_are_billed(system, send_readings):
    start = timegrid.floor(int(time.time())) - 300
    system.create_topics(3)
    homes = [f"h{number}" for number in range(100)]
    for feeder_id in FEEDERS:
        header = {"writer": "test", "known_at": start, "feeder_id": feeder_id}
        system.publish([Feeder(**header, writers=("gateway", "settlement"))])
        system.publish([Home(**header, home_id=home, account=f"a-{home}", program="flat") for home in homes])
    system.publish([Tick(writer="clock", known_at=start, interval_start=start)])
    for feeder_id, codec in FEEDERS.items():
        rows = [f"{feeder_id},{home},{timegrid.iso(start)},0.5" for home in homes]
        done = send_readings(system.address, system.prefix, codec, rows)
        assert (done.returncode, done.stdout) == (0, "Sent 1 messages.\n"), done.stderr
    assert len({record.partition for record in system.records(topics.METER_READINGS)}) > 1

    tomorrow = start + DAY_S
    system.publish([Tick(writer="clock", known_at=tomorrow, interval_start=tomorrow)])
    system.publish(
        [Deadline(writer="clock", known_at=tomorrow + 200, interval_start=tomorrow, stage="delivery")]
    )
    system.run("settlement")

    def bills():
        found = {p.feeder_id: p for p in system.messages(Postings) if p.kind == "energy"}
        return len(found) == len(FEEDERS) and found

    # Half a kWh at the flat 60 USD/MWh is 3 cents, which the ledger holds in millionths of a dollar.
    for postings in wait_until(bills, "the bills").values():
        assert postings.amounts(CUSTOMER).tolist() == [30_000] * len(homes)
    assert not system.records(topics.REJECTED)


def test_a_bad_row_is_named_before_anything_is_sent(system, send_readings):
    rows = ["oak,h1,2030-08-05T12:00:00Z,0.5", "oak,h2,2030-08-05T12:01:00Z,0.5"]
    done = send_readings(system.create_topics(1).address, system.prefix, "lz4", rows)
    assert done.returncode == 2
    assert done.stderr.endswith("line 3: 2030-08-05T12:01:00Z is not the start of a five-minute interval\n")
    assert not system.records(topics.METER_READINGS)
