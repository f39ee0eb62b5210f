"""What a replay is asked to run: the command's options, or a scenario file."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import msgspec
import numpy as np
from msgspec import Meta, Struct, StructMeta, field
from msgspec.structs import fields

from gridloop.contracts import timegrid
from gridloop.contracts.dapp import RATIOS, DappSettings
from gridloop.contracts.enrolment import Bidding, Billing, MarketSettings, ProgramName, Tariff
from gridloop.contracts.errors import InputError
from gridloop.contracts.faults import Faults
from gridloop.contracts.hedge import HedgeSettings
from gridloop.contracts.message import Name, Share
from gridloop.contracts.peaks import PeakSettings
from gridloop.contracts.presets import PRESETS, Preset, with_preset
from gridloop.contracts.priority import PrioritySettings
from gridloop.grid.examples import EXAMPLES
from gridloop.replay.mix import Change, check_mix
from gridloop.replay.network.options import NetworkOptions
from gridloop.simulator.stock import Stock

MOST_HOMES = 2_000_000
_USUAL_HOMES = 437
_FILE_KEYS = ("prices", "weather", "day_ahead", "meters", "dispatch_prices", "system_load", "load_forecast")
_ALSO_IN_TABLE = {"flat_rate": ("tariff", "flat_rate_usd_mwh"), "bidding": ("market", "bidding")}
_PLAIN_WORDS = {
    "Expected int, got float": "must be a whole number",
    "Expected (int|float)": "must be a number",
    "Expected bool": "must be true or false",
    "Expected array": "must be a list in [brackets]",
    "Expected": "must be",
    "Invalid RFC3339 encoded date": "must be a date such as 2023-08-01",
}


class _FillsPreset(StructMeta):
    """A finished struct cannot tell a field that was given from a default, so the call itself is amended."""

    def __call__(cls, *positional: Any, **given: Any) -> Any:
        given = _with_like_meters(given)
        name = given.get("preset")
        if isinstance(name, str) and name in PRESETS:
            given = _with_presets_fields(given)
        return super().__call__(*positional, **given)


def _with_like_meters(given: dict[str, Any]) -> dict[str, Any]:
    """Homes that are asked for are drawn, also if their number is the default."""
    return {"like_meters": True} | given if given.get("meters") and "homes" in given else given


def _with_presets_fields(given: dict[str, Any]) -> dict[str, Any]:
    """A table that is given as a struct is taken whole."""
    usual = read_scenario(options={"preset": given["preset"]})
    left_out = PRESETS[given["preset"]].keys() - given.keys()
    if (market := given.get("market")) and getattr(market, "bidding", "myopic") != "myopic":
        left_out.discard("bidding")  # It is given, under its other name.
    return {key: getattr(usual, key) for key in left_out} | given


class Scenario(Struct, metaclass=_FillsPreset, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """With no prices and no weather, a synthetic Texas summer week is run."""

    preset: Preset | None = None
    """Other defaults than the papers', for the fields that are not given."""
    prices: tuple[str, ...] = ()
    weather: tuple[str, ...] = ()
    day_ahead: tuple[str, ...] = ()
    point: Name | None = None
    first_day: date | None = field(default=None, name="from")
    last_day: date | None = field(default=None, name="to")
    timezone: str | None = None
    latitude: Annotated[float, Meta(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Meta(ge=-180, le=180)] | None = None
    homes: Annotated[int, Meta(ge=1, le=MOST_HOMES)] = _USUAL_HOMES
    feeders: Annotated[int, Meta(ge=1, le=10_000)] = 1
    seed: Annotated[int, Meta(ge=0, lt=2**32)] = 0
    repeats: Annotated[int, Meta(ge=1, le=1000)] = 1
    programs: tuple[ProgramName, ...] = ("flat", "market")
    limit_kw: Annotated[float, Meta(gt=0, le=1e9)] | None = None
    limit_share: Annotated[float, Meta(gt=0, le=10)] | None = None
    price_timing: Literal["published", "hindsight"] = "published"
    bidding: Bidding = "myopic"
    flat_rate: Annotated[float, Meta(gt=0, le=1e6)] | None = None
    billing: Billing = "local_price"
    mix: dict[ProgramName, Share] = field(default_factory=dict)
    changes: tuple[Change, ...] = ()
    network: str | None = None
    network_settings: NetworkOptions = field(default_factory=NetworkOptions)
    stock: Stock = field(default_factory=Stock)
    tariff: Tariff = field(default_factory=Tariff)
    market: MarketSettings = field(default_factory=MarketSettings)
    hedge: HedgeSettings = field(default_factory=HedgeSettings)
    dapp: DappSettings = field(default_factory=DappSettings)
    priority: PrioritySettings = field(default_factory=PrioritySettings)
    head_meter: bool = True
    meter_delay_hours: Annotated[float, Meta(ge=0, le=14 * 24)] = 0.0
    meters: tuple[str, ...] = ()
    meter: str | None = None
    like_meters: bool = False
    """With meters: draw ``homes`` like them. Giving ``homes`` says so too."""
    dispatch_prices: tuple[str, ...] = ()
    system_load: tuple[str, ...] = ()
    load_forecast: tuple[str, ...] = ()
    peaks: PeakSettings = field(default_factory=PeakSettings)

    def __post_init__(self) -> None:
        try:
            self._check_across_fields()
        except (TypeError, AttributeError):
            # Built in Python, a field may be of any type. Name it, if that is the cause.
            _checked_fields(self)
            raise

    def _check_across_fields(self) -> None:
        timegrid.zone(self.local_zone)
        check_mix(self.mix, self.changes)
        if self.limit_kw is not None and self.limit_share is not None:
            raise InputError("give --limit-kw or --limit-share, not both")
        if self.first_day and self.last_day and self.first_day > self.last_day:
            raise InputError(f"--from {self.first_day} is after --to {self.last_day}")
        if self.meter is not None and not self.meters:
            raise InputError("--meter chooses one meter or class from the files of --meters; give those too")
        if self.dispatch_prices and self.price_timing == "hindsight":
            raise InputError("--dispatch-prices have no use with --price-timing hindsight; give only one")
        if self.load_forecast and not self.system_load:
            raise InputError("--load-forecast needs --system-load")
        if self.homes * self.feeders > MOST_HOMES:
            raise InputError(f"--homes times --feeders is more than the limit of {MOST_HOMES:,}")

    @property
    def local_zone(self) -> str:
        return self.timezone or timegrid.DEFAULT_TIMEZONE

    @property
    def draws_homes(self) -> bool:
        """Whether a replay of meters is one of homes like them."""
        return self.like_meters or self.homes != _USUAL_HOMES

    @property
    def meter_delay_s(self) -> int:
        return timegrid.ceil(round(self.meter_delay_hours * timegrid.HOUR_S))


def read_scenario(file: Path | None = None, options: Mapping[str, Any] | None = None) -> Scenario:
    """Options go before the file's keys. Files that it names are found from its own folder."""
    faults = Faults()
    file = faults.path("file", file) if file else None
    faults.instance("options", options, Mapping, optional=True)
    faults.refuse()
    values = _read_file(file) if file else {}
    given = {key: value for key, value in (options or {}).items() if value not in (None, [])}
    if given.keys() & {"limit_kw", "limit_share"}:
        values = {key: value for key, value in values.items() if key not in ("limit_kw", "limit_share")}
    guard = given.pop("rebound_guard", None)
    values = _with_like_meters(values | _checked(given, None))
    if guard is not None:
        values["market"] = values.get("market", {}) | {"rebound_guard": guard}
    if isinstance(table := values.get("dapp"), dict):
        # A ratio that is given must hold even if it equals the default.
        values["dapp"] = {"given_ratios": [name for name in RATIOS if name in table]} | table
    if values.get("preset") in PRESETS:
        values = with_preset(values["preset"], values)
    for key, (table, inner) in _ALSO_IN_TABLE.items():
        if isinstance(values.get(table), dict) and inner in values[table]:
            values[table] = values[table] | {inner: values[key]}
    return _convert(values, None)


def checked_scenario(scenario: Scenario) -> Scenario:
    """The scenario that ``read_scenario`` makes of the same values. Building one in Python checks little."""
    values = _checked_fields(scenario)
    defaults = _plain(Scenario())
    # A struct does not tell which of its fields were given, so one at its default counts as left out.
    for key, (table, inner) in _ALSO_IN_TABLE.items():
        if values[key] == defaults[key]:
            del values[key]
        if values[table].get(inner) == defaults[table][inner]:
            del values[table][inner]
    return _convert(_checked(values, None), None)


def _checked_fields(scenario: Scenario) -> dict[str, Any]:
    """The fields as the keys of a scenario file. Every one with a wrong value is reported."""
    faults = Faults()
    values: dict[str, Any] = {}
    for each in fields(Scenario):
        key = each.encode_name
        with faults.noting():
            try:
                values[key] = _plain(getattr(scenario, each.name))
                if key in _FILE_KEYS and isinstance(values[key], str):
                    values[key] = [values[key]]
                _check_names(values[key], each.type, key, None)
                msgspec.convert(values[key], each.type)
            except (msgspec.ValidationError, TypeError) as error:
                cause, _, inner = _plain_words(error).partition(" - at $")
                faults.add(f"{_name(key + inner, None)} {cause}")
    faults.refuse()
    return values


def _plain(value: object) -> Any:
    """Structs become dictionaries, and paths and NumPy's values become Python's own."""

    def unwrap(other: object) -> Any:
        if isinstance(other, Path):
            return str(other)
        if isinstance(other, np.generic | np.ndarray):
            return other.tolist()
        raise TypeError(f"cannot be of type {type(other).__name__}")

    return msgspec.to_builtins(value, enc_hook=unwrap)


def _read_file(file: Path) -> dict[str, Any]:
    try:
        data = file.read_bytes()
        # Windows PowerShell's > writes UTF-16.
        marked = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        values = tomllib.loads(data.decode("utf-16" if marked else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=file) from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError("is not UTF-8 text; save the file as UTF-8", file=file, line=line) from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"is not a scenario in TOML: {error}", file=file) from None
    values = _checked(values, file)
    network = values.get("network")
    if isinstance(network, str) and network not in EXAMPLES:
        values["network"] = str(file.parent / network)
    _convert(values, file)
    return values


def _checked(given: Mapping[str, Any], file: Path | None) -> dict[str, Any]:
    """With every name known, each setting under its main key, and files as lists."""
    values = dict(given)
    _check_names(values, Scenario, "", file)
    for key, (table, inner) in _ALSO_IN_TABLE.items():
        found = values.get(table)
        if isinstance(found, dict) and inner in found:
            if key not in values:
                values[key] = found[inner]
            elif values[key] != found[inner]:
                raise InputError(f"{key} and {table}.{inner} are one setting, but differ", file=file)
    for key in values.keys() & _FILE_KEYS:
        names = values[key] if isinstance(values[key], list | tuple) else [values[key]]
        if all(isinstance(name, str | Path) for name in names):
            values[key] = [str(file.parent / name if file else name) for name in names]
    return values


def _check_names(value: Any, kind: Any, place: str, file: Path | None) -> None:
    """msgspec refuses the same keys and words, but does not say what would do."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Literal:
        if isinstance(value, str) and value not in parts:
            cause = f"{_name(place, file)}: {value!r} is not one of {', '.join(map(str, parts))}"
            raise InputError(cause, file=file)
    elif origin is dict and isinstance(value, dict):
        known = get_args(parts[0]) if get_origin(parts[0]) is Literal else value
        _check_keys(value, dict.fromkeys(known, parts[1]), place, file)
    elif isinstance(kind, type) and issubclass(kind, Struct) and isinstance(value, dict):
        _check_keys(value, {each.encode_name: each.type for each in fields(kind)}, place, file)
    elif origin is not dict:
        for part in parts:
            for item in value if isinstance(value, list | tuple) else [value]:
                _check_names(item, part, place, file)


def _check_keys(table: dict[str, Any], kinds: dict[str, Any], place: str, file: Path | None) -> None:
    prefix = place and f"{place}."
    for key, value in table.items():
        if key not in kinds:
            (nearest,) = difflib.get_close_matches(key, kinds, n=1, cutoff=0)
            meant = None if difflib.get_close_matches(key, kinds, cutoff=0.8) else _elsewhere(key)
            hint = f"it belongs {meant}" if meant else f"the nearest is {prefix + nearest!r}"
            raise InputError(f"unknown key {prefix + key!r}; {hint}", file=file)
        _check_names(value, kinds[key], prefix + key, file)


def _elsewhere(key: str) -> str | None:
    """Where a key that is spelled right belongs. In TOML, a line added at the end is in the last table."""
    top = fields(Scenario)
    if any(each.encode_name == key for each in top):
        return "at the top, before any [table]"
    tables = [each.name for each in top if key in getattr(each.type, "__struct_encode_fields__", ())]
    return f"under [{'] or ['.join(tables)}]" if tables else None


def _name(key: str, file: Path | None) -> str:
    return key if file or not key or "." in key else f"--{key.replace('_', '-')}"


def _plain_words(error: Exception) -> str:
    cause = str(error).replace("`", "")
    for said, plain in _PLAIN_WORDS.items():
        cause = re.sub(said, plain, cause)
    return cause


def _convert(values: Mapping[str, Any], file: Path | None) -> Scenario:
    try:
        return msgspec.convert(values, Scenario)
    except msgspec.ValidationError as error:
        cause, _, path = _plain_words(error).partition(" - at $.")
        name = "" if cause.startswith("unknown key") else _name(path, file)
        raise InputError(f"{name} {cause}".strip(), file=file) from None
