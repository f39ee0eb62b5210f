"""A feeder's network."""

from msgspec import Struct


class NetworkSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How a feeder's limits follow from its network."""


class Connection(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where a home is attached."""
