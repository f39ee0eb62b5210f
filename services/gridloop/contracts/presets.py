"""Named sets of settings. Every default stays as it was released, so better values are gathered here."""

from collections.abc import Mapping
from typing import Any, Literal

from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.errors import InputError

Preset = Literal["recommended"]

PRESETS: Mapping[Preset, Mapping[str, Any]] = {
    "recommended": {
        "billing": "flat_with_credit",
        "bidding": "forward",
        "stock": {"kind": "texas", "thermostat": "setpoint"},
        "tariff": {"delivery_usd_mwh": 85.0, "comfort_rate_usd_mwh": 35.0},
        "market": {"rebound_guard": True, "ramp_share": 0.1, "deadband_c": 0.5},
        "hedge": {"release_minutes": 300, "release_ratio": 4.0},
        "priority": {"replay": {"contract": "priority", "reliabilities": [0.96, 0.99, 0.999]}},
    },
}
"""What a Texas operator should run, in the keys of a scenario file."""

_LIVE_ONLY: Mapping[Preset, Mapping[str, Any]] = {"recommended": {"timing": "quick"}}
"""A replay has no deadlines."""


def preset_named(name: str) -> Preset:
    for preset in PRESETS:
        if preset == name:
            return preset
    raise InputError(f"--preset: {name!r} is not one of {', '.join(PRESETS)}")


def with_preset(name: Preset, given: Mapping[str, Any]) -> dict[str, Any]:
    """Whatever is given wins, key by key within each table."""
    return _merged(PRESETS[name], given)


def record_with_preset(name: Preset, kind: type[Feeder | Home], given: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a live feeder's or home's record. Keys that only a replay has are left out.

    Its ``stock`` is one of those. A real home's kind of thermostat is a fact, which no preset may change.
    """
    settings = {**PRESETS[name], **_LIVE_ONLY[name]}
    settings["market"] = {**settings["market"], "bidding": settings["bidding"]}
    return _merged({key: value for key, value in settings.items() if key in kind.__struct_fields__}, given)


def _merged(usual: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    values = {**usual, **given}
    for key in usual.keys() & given.keys():
        if isinstance(usual[key], Mapping) and isinstance(given[key], Mapping):
            values[key] = _merged(usual[key], given[key])
    return values
