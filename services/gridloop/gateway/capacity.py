"""How many connections and streams a gateway may hold. Each takes one of the process's open files."""

import sys
from dataclasses import dataclass

from gridloop.gateway.settings import GatewaySettings

BEYOND_LIMIT = 32
"""How many connections may be open beyond the limit, for as long as it takes to tell them so."""
_OWN_FILES = 128
"""For Kafka, Redis, MQTT and the health port."""
_NOT_FOR_STREAMS = 200
"""Connections that streams leave free, so that tokens and operators' orders still get through."""


@dataclass(frozen=True)
class Capacity:
    connections: int
    streams: int


def files_for(connections: int) -> int:
    return connections + BEYOND_LIMIT + _OWN_FILES


def capacity_within(open_files: int, settings: GatewaySettings) -> Capacity:
    connections = max(min(settings.most_connections, open_files - files_for(0)), 1)
    not_for_streams = min(_NOT_FOR_STREAMS, connections // 4)
    return Capacity(connections, streams=min(settings.most_streams, connections - not_for_streams))


def claim_capacity(settings: GatewaySettings) -> Capacity:
    """A container usually starts with 1,024 open files, and allows a process to take many more."""
    wanted = files_for(settings.most_connections)
    if sys.platform == "win32":
        return capacity_within(wanted, settings)
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    if soft != resource.RLIM_INFINITY and soft < allowed:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
        except (OSError, ValueError):  # macOS can have a ceiling below its hard limit.
            allowed = soft
    return capacity_within(allowed, settings)
