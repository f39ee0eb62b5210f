from dataclasses import replace

import numpy as np

from gridloop.contracts.hedge_messages import HedgeDelivery
from gridloop.replay.scenario import Scenario
from tests.system.replays import Replay, hours_of_history


def test_hedge_gives_the_embedded_digest_on_kafka_and_its_ledger_exports(system, cli):
    calm = hours_of_history(first_hour=14)
    spiked = replace(calm.prices, price_usd_mwh=np.repeat([30.0, 2000.0, 30.0], [2, 4, 2]))
    replay = Replay(
        system, Scenario(homes=12, programs=("hedge",)), replace(calm, prices=spiked), partitions=1
    )
    replay.start_worker(*replay.plan.services, name="all").wait_ready()
    replay.play(ticks_at_once=4)
    replay.assert_exactly_once()
    (delivery,) = system.messages(HedgeDelivery)
    assert delivery.measurement.credit_usd > 0

    counts = cli("hedge", "export", "--quarter", "2030Q3", *system.options, "--out", "q", "--json").json
    assert (counts["meters"], counts["events"], counts["deployments"]) == (12, 1, 7)
