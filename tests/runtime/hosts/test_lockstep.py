from collections import defaultdict
from dataclasses import replace

from gridloop.contracts.clock import Mark
from gridloop.contracts.controls import ComfortSetting, OperatorLimit, OptOut
from gridloop.contracts.topics import DRIVER
from gridloop.programs import PROGRAMS
from gridloop.replay import read_scenario
from gridloop.replay.driver import play_embedded
from gridloop.replay.inputs import Inputs
from gridloop.replay.planning import make_plan
from gridloop.replay.sources import load_history
from gridloop.runtime.hosts.embedded import EmbeddedHost
from gridloop.runtime.saving.packing import pack

EVERYTHING = {
    "from": "2030-08-08",
    "to": "2030-08-08",
    "homes": 12,
    "feeders": 2,
    "programs": ["flat"],
    "flat_rate": 40.0,
    "limit_kw": 40.0,
    "bidding": "forward",
    "mix": {"market": 0.4, "hedge": 0.2, "dapp": 0.2, "priority": 0.2},
    "stock": {"shares": {"car": 0.5, "battery": 0.5, "solar": 0.5, "water_heater": 0.5}},
}


def streams(messages):
    found = defaultdict(list)
    for message in messages:
        if not isinstance(message, Mark):
            found[message.topic.name, message.writer, message.feeder_id].append(pack(message))
    return found


def test_services_in_lockstep_write_what_they_write_when_they_wait_for_marks():
    scenario = read_scenario(options=EVERYTHING)
    plan = make_plan(
        Inputs(scenario, load_history(scenario, print), lambda *_: None, PROGRAMS.service), PROGRAMS
    ).by_run()["mixed"]
    start, home = int(plan.inputs.interval_start[100]), plan.feeders[0].homes[0]
    later = {"writer": DRIVER, "known_at": home.known_at, "effective_from": start}
    controls = (
        OperatorLimit(**later, feeder_id="mixed-2", limit_kw=25.0),
        OptOut(**later, feeder_id="mixed-1", home_id=home.home_id, until=start + 7200),
        ComfortSetting(**later, feeder_id="mixed-1", home_id="nobody", comfort=0.1),
        OperatorLimit(**later, feeder_id="nowhere", limit_kw=25.0),
    )
    script = replace(plan.script, records=(*plan.script.records, *controls))
    in_lockstep, on_marks = [], []
    play_embedded(
        script, [PROGRAMS.service(name) for name in plan.services], in_lockstep.append, lambda _: None
    )
    host = EmbeddedHost([PROGRAMS.service(name) for name in plan.services], on_marks.append)
    for scene in script.scenes(1):
        host.publish(scene.messages)
        host.run()
    found = streams(in_lockstep)
    assert {topic for topic, _, _ in found} >= {"bids", "forecasts", "power-profiles", "ledger", "rejected"}
    assert found == streams(on_marks)
