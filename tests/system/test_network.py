from gridloop.contracts.limits import FeederLimits
from gridloop.contracts.network_state import NetworkState
from gridloop.replay import Scenario
from tests.system.replays import Replay


def test_a_replay_on_a_network_gives_the_embedded_digest_on_kafka(system):
    replay = Replay(system, Scenario(homes=12, programs=("market",), network="weak"), partitions=1)
    replay.start_worker(*replay.plan.services, name="all").wait_ready()
    replay.play(replay.killer(kills=1))
    replay.assert_exactly_once()
    assert {state.status for state in system.messages(NetworkState)} == {"estimated"}
    assert {limits.horizon for limits in system.messages(FeederLimits)} == {"now", "day_ahead"}
