"""The feeders that a service has set aside after a fault, and the order to resume one."""

from gridloop.contracts.set_aside import FeederFault, ResumeFeeder
from gridloop.gateway.bus import Refusal
from gridloop.gateway.http import FEEDER, OPERATORS, Call, Id, client_of, gateway_of, route
from gridloop.gateway.routes.operator import TAGS


@route("GET", "/v1/faults", OPERATORS, tags=TAGS)
async def get_faults(request: Call) -> list[FeederFault]:
    """Each feeder that is set aside or catching up, once for each service (`writer`) in which it is."""
    return [fault for _, fault in sorted(gateway_of(request).state.faults.items())]


@route("POST", f"{FEEDER}/resume", OPERATORS, tags=TAGS)
async def resume_feeder(request: Call, feeder_id: Id) -> list[FeederFault]:
    """Have the services try a feeder again from their next interval on. Gives its present faults."""
    gateway, client = gateway_of(request), client_of(request)
    gateway.state.feeder(feeder_id)
    faults = [fault for fault in gateway.state.faults.values() if fault.feeder_id == feeder_id]
    if not any(fault.awaits_order for fault in faults):
        raise Refusal(409, "it is already catching up" if faults else "no service has set this feeder aside")
    await gateway.change(client, [ResumeFeeder(**gateway.header(feeder_id), changed_by=client.client_id)])
    return faults


ROUTES = [get_faults, resume_feeder]
