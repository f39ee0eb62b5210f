from gridloop.contracts.hedge_messages import HedgeEvent
from gridloop.contracts.market import Awards
from gridloop.replay import read_scenario
from tests.system.replays import Replay, hours_of_history

MIXED = {
    "homes": 15,
    "programs": ["flat"],
    "limit_share": 0.85,
    "mix": {"market": 0.2, "hedge": 0.2, "dapp": 0.2, "priority": 0.2},
    "changes": [{"day": "2030-08-06", "from": "flat", "to": "market"}],
    "hedge": {"strike_usd_mwh": 10, "policy": "strike"},
}


def test_all_five_programs_on_one_feeder_give_the_same_digest_with_kills(system):
    replay = Replay(system, read_scenario(options=MIXED), hours_of_history(22, 3), partitions=1)
    services = replay.plan.services
    for number in range(3):
        replay.start_worker(*services[number::3], name=f"worker-{number}")
    for worker in replay.workers:
        worker.wait_ready()
    replay.play(replay.killer(kills=4))
    replay.assert_exactly_once()
    assert replay.kills == 4
    assert {len(awards.home_ids) for awards in system.messages(Awards)} == {3, 6}
    assert system.messages(HedgeEvent)
