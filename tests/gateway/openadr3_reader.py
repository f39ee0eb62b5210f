"""Prints what openadr3-client reads. It needs Python 3.12, so it runs in an environment of its own.

python openadr3_reader.py URL CLIENT_ID CLIENT_SECRET FEEDER/HOME...
"""

import json
import sys

from openadr3_client.oadr301._vtn.interfaces.filters import TargetFilter as TypedTargets
from openadr3_client.oadr310._vtn.interfaces.filters import TargetFilter as Targets
from openadr3_client.ven.http_factory import VirtualEndNodeHttpClientFactory
from openadr3_client.version import OADRVersion

url, client_id, secret, *homes = sys.argv[1:]


def read(version, base, targets, **options):
    ven = VirtualEndNodeHttpClientFactory.create_http_ven_client(
        base, client_id, secret, version=version, allow_insecure_http=True, **options
    )

    def events(targets):
        found = ven.events.get_events(targets, None, None)
        return [
            [event.program_id, {each.type.value: each.values[0] for each in event.intervals[0].payloads}]
            for event in found
        ]

    programs = [program.program_name for program in ven.programs.get_programs(None, None)]
    return {"programs": programs, "feeders": events(None), "homes": events(targets)}


old, new = f"{url}/openadr3/3.0.1", f"{url}/openadr3/3.1.0"
typed = TypedTargets(target_type="RESOURCE_NAME", target_values=homes)
found = {
    "3.0.1": read(OADRVersion.OADR_301, old, typed, token_url=f"{old}/auth/token"),
    "3.1.0": read(
        OADRVersion.OADR_310, new, Targets(targets=homes)
    ),  # It asks the gateway for the token's URL.
}
print(json.dumps(found))
