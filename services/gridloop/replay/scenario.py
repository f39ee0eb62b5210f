"""What a replay is asked to run: the command's options, or a scenario file."""

import difflib
import re
import tomllib
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import msgspec
from msgspec import Meta, Struct, field

from gridloop.contracts import timegrid
from gridloop.contracts.dapp import DappSettings
from gridloop.contracts.enrolment import PROGRAMS, Bidding, Billing, MarketSettings, Program, Tariff
from gridloop.contracts.errors import InputError
from gridloop.contracts.hedge import HedgeSettings
from gridloop.contracts.message import Name, Share
from gridloop.contracts.priority import PrioritySettings
from gridloop.grid.examples import EXAMPLES
from gridloop.replay.mix import Change, check_mix
from gridloop.replay.network_options import NetworkOptions
from gridloop.simulator.stock import Stock

MOST_HOMES = 2_000_000
_FILE_KEYS = ("prices", "weather", "day_ahead")


class Scenario(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """With no prices and no weather, a synthetic Texas summer week is run."""

    prices: tuple[str, ...] = ()
    weather: tuple[str, ...] = ()
    day_ahead: tuple[str, ...] = ()
    point: Name | None = None
    first_day: date | None = field(default=None, name="from")
    last_day: date | None = field(default=None, name="to")
    timezone: str | None = None
    latitude: Annotated[float, Meta(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Meta(ge=-180, le=180)] | None = None
    homes: Annotated[int, Meta(ge=1, le=MOST_HOMES)] = 437
    feeders: Annotated[int, Meta(ge=1, le=10_000)] = 1
    seed: Annotated[int, Meta(ge=0, lt=2**32)] = 0
    programs: tuple[Program, ...] = ("flat", "market")
    limit_kw: Annotated[float, Meta(gt=0, le=1e9)] | None = None
    limit_share: Annotated[float, Meta(gt=0, le=10)] | None = None
    price_timing: Literal["published", "hindsight"] = "published"
    bidding: Bidding = "myopic"
    flat_rate: Annotated[float, Meta(gt=0, le=1e6)] | None = None
    billing: Billing = "local_price"
    mix: dict[Program, Share] = field(default_factory=dict)
    changes: tuple[Change, ...] = ()
    network: str | None = None
    network_settings: NetworkOptions = field(default_factory=NetworkOptions)
    stock: Stock = field(default_factory=Stock)
    tariff: Tariff = field(default_factory=Tariff)
    market: MarketSettings = field(default_factory=MarketSettings)
    hedge: HedgeSettings = field(default_factory=HedgeSettings)
    dapp: DappSettings = field(default_factory=DappSettings)
    priority: PrioritySettings = field(default_factory=PrioritySettings)

    def __post_init__(self) -> None:
        timegrid.zone(self.local_zone)
        check_mix(self.mix, self.changes)
        if self.limit_kw is not None and self.limit_share is not None:
            raise InputError("give --limit-kw or --limit-share, not both")
        if self.first_day and self.last_day and self.first_day > self.last_day:
            raise InputError(f"--from {self.first_day} is after --to {self.last_day}")
        if self.homes * self.feeders > MOST_HOMES:
            raise InputError(f"--homes times --feeders is more than the limit of {MOST_HOMES:,}")

    @property
    def local_zone(self) -> str:
        return self.timezone or timegrid.DEFAULT_TIMEZONE


def read_scenario(file: Path | None = None, options: Mapping[str, Any] | None = None) -> Scenario:
    """Options go before the file's keys. Files that it names are found from its own folder."""
    values = _read_toml(file) if file else {}
    if file:
        _convert(values, file)
    given = {key: value for key, value in (options or {}).items() if value not in (None, [])}
    if given.keys() & {"limit_kw", "limit_share"}:
        values = {key: value for key, value in values.items() if key not in ("limit_kw", "limit_share")}
    for name in given.get("programs", ()):
        if name not in PROGRAMS:
            raise InputError(f"--programs: {name!r} is not one of {', '.join(PROGRAMS)}")
    if "rebound_guard" in given:
        given["market"] = values.get("market", {}) | {"rebound_guard": given.pop("rebound_guard")}
    return _convert(values | given, None)


def _read_toml(file: Path) -> dict[str, Any]:
    try:
        values = tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=file) from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"is not a scenario in TOML: {error}", file=file) from None
    _check_keys(values, Scenario, "", file)
    if isinstance(tariff := values.get("tariff"), dict) and "flat_rate_usd_mwh" in tariff:
        values.setdefault("flat_rate", tariff["flat_rate_usd_mwh"])
    if isinstance(market := values.get("market"), dict) and "bidding" in market:
        values.setdefault("bidding", market["bidding"])
    for key in _FILE_KEYS:
        names = [values[key]] if isinstance(values.get(key), str) else values.get(key)
        if isinstance(names, list) and all(isinstance(name, str) for name in names):
            values[key] = [str(file.parent / name) for name in names]
    if isinstance(network := values.get("network"), str) and network not in EXAMPLES:
        values["network"] = str(file.parent / network)
    return values


def _check_keys(values: Any, kind: Any, place: str, file: Path) -> None:
    if not (isinstance(kind, type) and issubclass(kind, Struct)):
        for part in () if get_origin(kind) is dict else get_args(kind):
            for value in values if isinstance(values, list) else [values]:
                _check_keys(value, part, place, file)
        return
    fields = {info.encode_name: info.type for info in msgspec.structs.fields(kind)}
    for key, value in values.items() if isinstance(values, dict) else ():
        if key not in fields:
            nearest = difflib.get_close_matches(key, fields, n=1, cutoff=0)
            hint = f"; the nearest is {place + nearest[0]!r}" if nearest else ""
            raise InputError(f"unknown key {place + key!r}{hint}", file=file)
        _check_keys(value, fields[key], f"{place}{key}.", file)


def _convert(values: Mapping[str, Any], file: Path | None) -> Scenario:
    try:
        return msgspec.convert(values, Scenario)
    except msgspec.ValidationError as error:
        cause, _, path = str(error).partition(" - at `$.")
        cause = re.sub(r"Expected `(int|float)`", "must be a number", cause).replace("Expected", "must be")
        key = path.rstrip("`")
        if cause.startswith("Invalid enum value") and key in Scenario.__annotations__:
            cause = f"must be one of {', '.join(get_args(Scenario.__annotations__[key]))}"
        name = key if file or not key else f"--{key.replace('_', '-')}"
        raise InputError(f"{name} {cause}".strip().replace("`", ""), file=file) from None
