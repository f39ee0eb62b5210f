"""Priority service."""

from msgspec import Struct


class PrioritySettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A feeder's menu."""


class Subscription(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What one home has bought."""
