from gridloop.gateway.events import setpoint_events
from gridloop.gateway.openadr import TargetedEvent
from gridloop.signals.home import HomeSignal
from tests.gateway.site import START


def signal(**fields):
    home = {"feeder_id": "oak", "home_id": "1", "program": "market", "status": "active", "reason": ""}
    return HomeSignal(**home, issued_at=START + 105, expires_at=START + 450, **fields)


def test_openadr_carries_the_setpoints_that_a_signal_names_until_it_expires():
    assert setpoint_events(signal()) == []
    (event,) = setpoint_events(signal(cooling_setpoint_c=25.56))
    (interval,) = TargetedEvent("market", event, "oak", "1").in_3_1()["intervals"]
    assert interval["payloads"] == [{"type": "GRIDLOOP_COOLING_SETPOINT", "values": [25.56]}]
    assert (event.start, interval["intervalPeriod"]["duration"]) == (START, "PT450S")
