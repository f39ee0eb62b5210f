"""The example thermostat, against a stand-in whose signal changes each second."""

import runpy
import sys
import time
from functools import partial

import httpx
import pytest

from tests.gateway.site import START
from tests.system.brokers import ROOT

LIMITS = {"max_temperature_c": 30, "setback_c": 0}
WAIT = {"expires_at": START + 450, "devices": {"hvac": {"action": "wait"}}, "resume_delay_s": 600}


@pytest.mark.parametrize(("delay_s", "cools_from_s"), [(0, 10), (30, 40)])
def test_it_resumes_after_its_delay_and_not_when_the_withdrawn_signal_would_have_expired(
    monkeypatch, capsys, delay_s, cools_from_s
):
    second = 0

    def answer(request):
        free = {"expires_at": None, "devices": {}, "resume_delay_s": delay_s}
        signal = (WAIT if second < 10 else free) | {"issued_at": START + second, "reason": f"At {second}"}
        return httpx.Response(200, json={"feeder_id": "f", "home_id": "h", "meter": False} | LIMITS | signal)

    def sleep(_):
        nonlocal second
        if (second := second + 1) > 60:
            raise SystemExit

    monkeypatch.setattr(httpx, "Client", partial(httpx.Client, transport=httpx.MockTransport(answer)))
    monkeypatch.setattr(sys, "argv", ["thermostat.py", "http://127.0.0.1", "id", "secret"])
    monkeypatch.setattr(time, "sleep", sleep)
    with pytest.raises(SystemExit):
        runpy.run_path(str(ROOT / "examples" / "thermostat.py"))
    cooling = [int(line.split()[-1]) for line in capsys.readouterr().out.splitlines() if "cooling" in line]
    assert cooling[:1] == [pytest.approx(cools_from_s, abs=1)]
