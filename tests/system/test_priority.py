from gridloop.contracts.priority import ServiceLevels
from gridloop.replay import Scenario
from tests.system.replays import Replay


def test_priority_gives_the_same_digest_on_kafka(system):
    replay = Replay(system, Scenario(homes=12, programs=("priority",), limit_share=0.8), partitions=1)
    replay.start_worker(*replay.plan.services, name="all").wait_ready()
    replay.play(replay.killer(kills=1))
    replay.assert_exactly_once()
    levels = system.messages(ServiceLevels)
    assert any(each.limited for each in levels)
    assert len({each.served for each in levels}) > 2
