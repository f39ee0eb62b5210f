from gridloop.contracts.dapp import PowerProfiles
from gridloop.replay.scenario import Scenario
from tests.system.replays import Replay, hours_of_history


def test_dapp_gives_the_embedded_digest_on_kafka(system):
    """From before the hour at which tomorrow is planned until the day has been billed."""
    history = hours_of_history(first_hour=19, hours=6)
    replay = Replay(system, Scenario(homes=8, programs=("dapp",)), history, partitions=2)
    replay.start_worker(*replay.plan.services).wait_ready()
    replay.play(ticks_at_once=12)
    replay.assert_exactly_once()
    assert [profiles.limit_kw.shape for profiles in system.messages(PowerProfiles)] == [(8, 5), (8, 24)]
