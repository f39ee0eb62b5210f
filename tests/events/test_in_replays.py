"""An event on simulated homes, across a midnight, on a host that shuffles, repeats and restarts."""

from dataclasses import replace

from gridloop.contracts.events import EventOrder, EventTerms
from gridloop.replay import replay
from gridloop.replay.scenario import Scenario
from tests.hosts import chaotic
from tests.system.replays import hours_of_history


def with_event(host):
    def play(plan, recorder, progress):
        start = int(plan.inputs.interval_start[9])
        terms = EventTerms(
            start=start,
            end=start + 3600,
            precool_minutes=15,
            release_minutes=15,
            recovery_minutes=15,
            value_usd_kw=50.0,
        )
        orders = [
            EventOrder(
                writer="driver", known_at=0, feeder_id=each.feeder.feeder_id, event_id="e", terms=terms
            )
            for each in plan.feeders
        ]
        vars(plan)["script"] = replace(plan.script, records=[*plan.script.records, *orders])
        host(plan, recorder, progress)

    return play


def test_an_event_gives_the_same_digest_and_credits_on_every_host():
    scenario = Scenario(homes=30, programs=("hedge", "market"), billing="flat_with_credit")
    hosts = (lambda plan, recorder, _: plan.play(recorder.listen, lambda _: None), chaotic(1, 0.1, 0.3))
    calm, shaken = (
        replay(scenario, hours_of_history(first_hour=23, hours=2.5), host=with_event(h)).summary
        for h in hosts
    )
    assert calm["digest"] == shaken["digest"]
    for name in ("hedge", "market"):
        assert calm["programs"][name]["credits_usd"] > 20
        assert calm["programs"][name]["ledger_imbalance_usd"] == 0
