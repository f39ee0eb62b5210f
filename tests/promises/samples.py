"""Writes a sample of each stored format: ``python -m tests.promises.samples FOLDER``.

A released folder is never written again. A new format version gets a new folder beside it.
"""

import gzip
import sys
from pathlib import Path

import msgspec
import polars as pl

from gridloop.contracts import codec
from gridloop.contracts.audit import change_of
from gridloop.contracts.clock import Deadline
from gridloop.contracts.controls import ComfortSetting, Erasure, FeederMode, OperatorLimit, OptOut
from gridloop.contracts.credentials import Credential, hash_secret
from gridloop.contracts.erased import trace_of
from gridloop.contracts.hedge_messages import EmergencyOrder, StrikeOrder
from gridloop.contracts.ledger import Postings
from gridloop.contracts.rejection import Rejection
from gridloop.contracts.topics import DRIVER
from gridloop.feeds.history.cache import Cache, CachedDownload
from gridloop.programs import PROGRAMS
from gridloop.replay import read_scenario, replay
from gridloop.replay.output import write_output
from gridloop.runtime.hosts.embedded import EmbeddedHost

SCENARIO = {
    "from": "2030-08-08",
    "to": "2030-08-09",
    "homes": 5,
    "programs": ["hedge"],
    "network": "radial",
    "mix": {"market": 0.4, "hedge": 0.2, "dapp": 0.2, "priority": 0.2},
    "stock": {"shares": {"car": 1.0, "water_heater": 1.0, "battery": 1.0, "solar": 1.0}},
}
SAVED_AFTER_SCENES = 280
"""Of one tick each: shortly before the first midnight."""
SCENES_TO_GO_ON = 14
SECRET = "a sample"


def by_hand():
    header = {"writer": "gateway", "known_at": 1_912_395_600, "feeder_id": "oak"}
    comfort = ComfortSetting(**header, home_id="1", comfort=0.25)
    secret = {
        "secret_hash": hash_secret(SECRET, b"twelve bytes"),
        "client_id": "operator",
        "role": "operator",
    }
    return [
        comfort,
        change_of(comfort, "household"),
        OptOut(**header, home_id="1", until=1_912_399_200),
        erasure := Erasure(**header, home_id="1", forget_at=1_916_000_000),
        trace_of(erasure),
        OperatorLimit(**header, limit_kw=900.0),
        FeederMode(**header, mode="shadow"),
        StrikeOrder(**header, strike_usd_mwh=300.0),
        EmergencyOrder(**header, until=1_912_399_200),
        Credential(**header | {"feeder_id": "*"}, **secret),
        Deadline(**header | {"feeder_id": ""}, interval_start=1_912_395_600, stage="bids"),
        Rejection(**header, on="bids", reason="late"),
    ]


def write_lines(path, messages):
    path.write_bytes(gzip.compress(b"".join(codec.encode(message) + b"\n" for message in messages), mtime=0))


def write_samples(folder):
    heard = []

    def host(plan, recorder, progress):
        for run, part in plan.by_run().items():
            embedded = EmbeddedHost([PROGRAMS.service(name) for name in part.services], heard.append)
            first, going_on = len(heard), []
            for number, scene in enumerate(part.script.scenes(1)):
                if run == "mixed" and number == SAVED_AFTER_SCENES:
                    state = {each.service.name: each.save() for each in embedded.partitions}
                    (folder / "state.msgpack.gz").write_bytes(
                        gzip.compress(msgspec.msgpack.encode(state), mtime=0)
                    )
                    saved_at = len(heard)
                embedded.publish(scene.messages)
                embedded.run()
                if run == "mixed" and number == SAVED_AFTER_SCENES + SCENES_TO_GO_ON:
                    going_on = [m for m in heard[saved_at:] if m.writer == DRIVER or isinstance(m, Postings)]
                    write_lines(folder / "after-state.jsonl.gz", going_on)
            for message in heard[first:]:
                recorder.listen(message)

    folder.mkdir(parents=True)
    write_output(replay(read_scenario(options=SCENARIO), host=host), folder / "replay")
    write_lines(folder / "messages.jsonl.gz", {type(m): m for m in (*heard, *by_hand())}.values())
    write_lines(folder / "ledger.jsonl.gz", [message for message in heard if isinstance(message, Postings)])
    table = pl.DataFrame({"interval_start": [1_912_395_600], "price_usd_mwh": [31.5]})
    Cache(folder / "cache").put("sample", CachedDownload(table, 1_912_396_500))


if __name__ == "__main__":
    write_samples(Path(sys.argv[1]))
