"""Nothing that is decided in shadow mode counts once a feeder is active."""

import numpy as np
import pytest

from gridloop.contracts.controls import FeederMode
from gridloop.contracts.events import EventOrder, EventTerms
from gridloop.contracts.hedge import EventLimits
from gridloop.contracts.hedge_messages import ControlGroup, HedgeDelivery, HedgeEvent
from tests.programs.hedge.feeder import HOUR, Live, header, homes, prices, spike, weather
from tests.programs.hedge.histories import JULY
from tests.programs.hedge.test_delivery import SERVICES, credits_usd, readings, responding


def mode(name, hour):
    return FeederMode(**header(JULY + int(hour * HOUR)), mode=name)


def starts(live, shadow):
    return [
        (e.started_at - JULY) / HOUR for e in live.of(HedgeEvent) if (e.action, e.shadow) == ("start", shadow)
    ]


@pytest.mark.parametrize(
    "limits", [EventLimits(events_per_season=1), EventLimits(events_per_day=1), EventLimits(rest_minutes=600)]
)
def test_events_in_shadow_use_up_no_allowance_and_no_rest(limits):
    live = Live(homes(4), limits=limits)
    live.run(4, [mode("shadow", 0), mode("active", 5), *prices(spike(3, 4, 8, 4, 4, 4, 4)), *weather(9)])
    live.restart().run(4)
    assert (starts(live, shadow=True), starts(live, shadow=False)) == ([1], [6])
    assert live.setbacks()[6 * 12].all()


def test_real_events_still_count_after_a_time_in_shadow():
    live = Live(homes(4), limits=EventLimits(events_per_season=1))
    live.run(8, [mode("shadow", 3), mode("active", 5), *prices(spike(3, 4, 16, 4, 4)), *weather(9)])
    assert starts(live, shadow=False) == [1]


def test_going_active_during_an_event_starts_a_real_one_with_a_control_group_and_credits():
    live = Live(homes(20), SERVICES, control_share=0.25, release_minutes=0)
    live.run(18, [mode("shadow", 0), mode("active", 15), *prices(spike(55, 8, 33)), *weather(24)])
    assert (starts(live, shadow=True), starts(live, shadow=False)) == ([14], [15])
    controls = live.of(ControlGroup)[-1].home_ids
    called = np.array([f"h{n}" not in controls for n in range(20)])
    assert not live.setbacks()[: 15 * 12].any()
    assert np.array_equal(live.setbacks()[15 * 12] > 0, called)
    live.run(9, readings(responding(called), known_at=JULY + 24 * HOUR), step_s=HOUR)
    delivery = live.of(HedgeDelivery)[-1]
    assert (delivery.control_homes, delivery.measurement.removed_kwh.value) == (5, 30)
    assert credits_usd(live) == delivery.measurement.credit_usd > 0


def test_going_into_shadow_ends_a_real_event_which_is_settled_up_to_then():
    live = Live(homes(20), SERVICES, control_share=0.25)
    live.run(20, [mode("shadow", 16), *prices(spike(59, 8, 29)), *weather(24)])
    (delivery,) = live.of(HedgeDelivery)
    assert (delivery.started_at, delivery.ended_at) == (JULY + 15 * HOUR, JULY + 16 * HOUR)


@pytest.mark.parametrize(("meanwhile", "real_starts"), [("shadow", [6]), ("released", [6]), ("active", [])])
def test_a_scheduled_event_uses_the_allowance_only_if_it_reached_the_homes(meanwhile, real_starts):
    terms = EventTerms(start=JULY + HOUR, end=JULY + 2 * HOUR, release_minutes=0)
    orders = [EventOrder(**header(JULY), event_id="e", terms=terms), mode(meanwhile, 0), mode("active", 5)]
    live = Live(homes(4), limits=EventLimits(events_per_season=1))
    live.run(3, [*orders, *prices(spike(23, 4, 4)), *weather(9)]).restart().run(5)
    assert starts(live, shadow=False) == real_starts
