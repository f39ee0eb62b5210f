import gzip
import json
import shutil
from pathlib import Path

import msgspec
import polars as pl
import pytest

from gridloop.contracts import codec
from gridloop.contracts.credentials import Credential
from gridloop.contracts.errors import InputError
from gridloop.contracts.ledger import Postings
from gridloop.contracts.rejection import Rejection
from gridloop.feeds.history.cache import Cache
from gridloop.programs import PROGRAMS
from gridloop.replay import read_output
from gridloop.runtime.hosts.embedded import EmbeddedHost
from gridloop.runtime.hosts.partition import Partition
from gridloop.settlement.statements import ledger_table, monthly_bills
from tests.hosts import Restartable
from tests.promises.samples import SECRET


@pytest.fixture(params=sorted((Path(__file__).parent / "stored").iterdir()), ids=lambda folder: folder.name)
def stored(request):
    return request.param


def lines(path):
    return gzip.decompress(path.read_bytes()).splitlines()


def messages(path):
    return [codec.decode(line).message for line in lines(path)]


def holds(whole, part):
    """Whether every value of ``part`` is still in ``whole``, which may have gained fields."""
    if isinstance(part, dict):
        return all(name in whole and holds(whole[name], value) for name, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


def test_messages_open_with_every_field(stored):
    for line in lines(stored / "messages.jsonl.gz"):
        checked = codec.decode(line)
        assert checked.bad_rows == ()
        assert holds(json.loads(codec.encode(checked.message)), json.loads(line)), line[:60]
    (credential,) = (m for m in messages(stored / "messages.jsonl.gz") if isinstance(m, Credential))
    assert credential.accepts(SECRET)


def test_the_ledger_gives_the_bills_that_were_stored_with_it(stored):
    bills = monthly_bills(ledger_table(messages(stored / "ledger.jsonl.gz")))
    expected = read_output(stored / "replay").tables["bills"].sort("feeder_id", "party")
    assert bills["micro_usd"].to_list() == expected["micro_usd"].to_list()


def test_every_service_goes_on_from_its_saved_state_and_the_day_is_billed_whole(stored):
    state = msgspec.msgpack.decode(gzip.decompress((stored / "state.msgpack.gz").read_bytes()))
    later, heard = messages(stored / "after-state.jsonl.gz"), []
    host = EmbeddedHost([PROGRAMS.service(name) for name in state], heard.append, saved=state)
    host.publish(message for message in later if not isinstance(message, Postings))
    host.run()
    billed, expected = (
        monthly_bills(ledger_table(m for m in run if isinstance(m, Postings))) for run in (heard, later)
    )
    assert len(expected) == 5
    # Within the last hour, a later release may decide otherwise.
    assert billed["energy_kwh"].to_list() == pytest.approx(expected["energy_kwh"].to_list(), abs=3)
    assert not [message for message in heard if isinstance(message, Rejection)]


def test_saved_state_loses_no_piece(stored):
    state = msgspec.msgpack.decode(gzip.decompress((stored / "state.msgpack.gz").read_bytes()))
    for name, blocks in state.items():
        assert None not in Partition(PROGRAMS.service(name), blocks).save().values(), name


def test_a_replays_output_opens_and_a_newer_one_is_refused(stored, cli):
    summary, tables = read_output(stored / "replay")
    assert tables["intervals"].filter(run="flat")["load_kw"].sum() / 12 == pytest.approx(
        summary["programs"]["flat"]["energy_kwh"]
    )
    export = ("hedge", "export", "--quarter", "2030Q3", "--out", "q", "--json", "--replay")
    assert cli(*export, stored / "replay").json["events"] == summary["programs"]["hedge"]["events"] > 0
    shutil.copytree(stored / "replay", "newer")
    Path("newer/summary.json").write_text(json.dumps(summary | {"format": 99}))
    assert "has format 99" in cli(*export, "newer").err
    with pytest.raises(InputError, match="has format 99"):
        read_output(Path("newer"))


def test_the_download_cache_opens(stored):
    entry = Cache(stored / "cache").get(
        "sample", pl.Schema({"interval_start": pl.Int64, "price_usd_mwh": pl.Float64})
    )
    assert (entry.table.row(0), entry.issued_at) == ((1_912_395_600, 31.5), 1_912_396_500)


def test_four_open_days_move_to_the_archive_whole_and_are_corrected_as_their_release_did(stored):
    blocks = msgspec.msgpack.decode(gzip.decompress((stored / "open-days.msgpack.gz").read_bytes()))
    worker, posted = Restartable(PROGRAMS.service("settlement")), []
    worker.saved, worker.partition = blocks, Partition(worker.partition.service, blocks)
    later = messages(stored / "after-open-days.jsonl.gz")
    for message in (message for message in later if not isinstance(message, Postings)):
        worker.partition.receive(message)
        posted += [output for output in worker.partition.advance() if isinstance(output, Postings)]
        worker.restart()
    expected = [message for message in later if isinstance(message, Postings)]
    assert len({postings.day for postings in expected if postings.revision}) == 4
    for ours, theirs in zip(posted, expected, strict=True):
        assert ours.energy_kwh == pytest.approx(theirs.energy_kwh)
        assert codec.encode(msgspec.structs.replace(ours, energy_kwh=theirs.energy_kwh)) == codec.encode(
            theirs
        )
    assert sum('"Settlement","archive","2019-08' in name for name in worker.saved) == 8
