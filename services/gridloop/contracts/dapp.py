"""Individual power profiles."""

from msgspec import Struct


class DappSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A feeder's settings for individual power profiles."""
