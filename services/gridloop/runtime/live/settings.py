"""Settings of live services and commands: from options, then ``GRIDLOOP_*`` variables, then a TOML file."""

import difflib
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct

from gridloop.contracts.errors import InputError, warn
from gridloop.runtime.live.variables import doubts_about, is_service_link

S = TypeVar("S", bound=Struct)
Seconds = Annotated[float, Meta(gt=0, le=86_400)]

_ADDRESS = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+):(\d{1,5})")
_secrets: set[str] = set()

COMMAND_WAIT_S = 0
"""A command does not wait for a broker that is down, as a service does."""


class Secret:
    """A text that shows only through ``reveal``, and that logs blank out."""

    def __init__(self, text: str) -> None:
        self._text = text
        _secrets.add(text)

    def reveal(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return "[secret]"


def known_secrets() -> list[str]:
    return sorted(filter(None, _secrets), key=len, reverse=True)


class Settings(Struct, frozen=True, kw_only=True):
    """What all services share. ``docs/kafka.md`` describes each field."""

    kafka: str = ""
    topic_prefix: Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{0,150}\Z")] = "gridloop."
    kafka_tls: bool = False
    kafka_ca_file: str | None = None
    kafka_cert_file: str | None = None
    kafka_key_file: str | None = None
    kafka_key_password: Secret | None = None
    kafka_sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    kafka_username: str | None = None
    kafka_password: Secret | None = None
    broker_wait_s: Annotated[float, Meta(ge=0)] | None = None

    worker_name: Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,200}\Z")] | None = None
    session_timeout_s: Seconds = 30
    transaction_timeout_s: Seconds = 20
    most_held_messages: Annotated[int, Meta(ge=1)] = 2000

    host: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65_535)] | None = None
    stall_s: Seconds = 300
    stop_with_stdin: bool = False
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    def __post_init__(self) -> None:
        for address in self.kafka.split(",") if self.kafka else ():
            if not (match := _ADDRESS.fullmatch(address.strip())) or not 0 < int(match[2]) < 65_536:
                shown = address.rpartition("@")[2]  # What stands before an @ may be a password.
                raise ValueError(f"the broker address {shown!r} is not HOST:PORT, such as 127.0.0.1:9092")
        if (self.kafka_username is None) != (self.kafka_password is None):
            raise ValueError("kafka_username and kafka_password must be given together")
        if self.kafka_key_file and not self.kafka_cert_file:
            raise ValueError("kafka_key_file needs kafka_cert_file")


class Sources:
    """Where settings come from. A service's own are a section, such as ``feeds``: the option
    ``--set feeds.cache=X``, the variable ``GRIDLOOP_FEEDS_CACHE``, or ``cache`` in the table ``[feeds]``.

    A secret can also be named as a file, by a variable that ends in ``_FILE``.
    """

    def __init__(
        self,
        options: Mapping[str, Any] | None = None,
        file: Path | None = None,
        environment: Mapping[str, str] = os.environ,
    ) -> None:
        self.options = {name: value for name, value in (options or {}).items() if value is not None}
        self.environment = {n: value for n, value in environment.items() if not is_service_link(n, value)}
        self._doubts = doubts_about(self.environment)
        named = environment.get("GRIDLOOP_CONFIG")
        self.file = file or (Path(named) if named else None)
        self._tables = _read_toml(self.file) if self.file else {}

    def load(self, kind: type[S], section: str = "") -> S:
        while self._doubts:
            warn(self._doubts.pop(0))
        table = self._tables.get(section, {}) if section else self._tables
        if not isinstance(table, dict):
            raise InputError(f"{section} must be a table, written [{section}]", file=self.file)
        options = {
            name.rpartition(".")[2]: value
            for name, value in self.options.items()
            if name.rpartition(".")[0] == section
        }
        fields = {field.name: field.type for field in msgspec.structs.fields(kind)}
        _refuse_unknown(options, fields, None)
        _refuse_unknown(
            [n for n, v in table.items() if section or not isinstance(v, dict)], fields, self.file
        )
        values = {}
        for name, hint in fields.items():
            variable = "_".join(filter(None, ("gridloop", section, name))).upper()
            dotted = f"{section}.{name}".lstrip(".")
            if name in options:
                values[name] = _convert(options[name], hint, f"the option for {dotted}", None)
            elif text := self._variable(variable, hint):
                values[name] = _convert(text, hint, variable, None)
            elif name in table:
                values[name] = _convert(table[name], hint, dotted, self.file)
        try:
            return kind(**values)
        except (TypeError, ValueError) as error:
            raise InputError(f"{section} settings: {error}" if section else str(error)) from None

    def _variable(self, name: str, hint: Any) -> str | None:
        path = self.environment.get(f"{name}_FILE")
        if self.environment.get(name) or not path or hint not in (Secret, Secret | None):
            return self.environment.get(name)
        try:
            return Path(path).read_text(encoding="utf-8").rstrip("\r\n")
        except (OSError, UnicodeDecodeError) as error:
            cause = getattr(error, "strerror", "it is not UTF-8")
            raise InputError(f"cannot be read for {name}_FILE: {cause}", file=path) from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"is not TOML: {error}", file=path) from None


def _refuse_unknown(names: Any, fields: Mapping[str, Any], file: Path | None) -> None:
    for name in names:
        if name not in fields:
            close = difflib.get_close_matches(name, fields, 1)
            advice = f"did you mean {close[0]}?" if close else f"there are {', '.join(fields)}"
            raise InputError(f"unknown setting {name!r}; {advice}", file=file)


def _from_text(kind: type, value: Any) -> Any:
    if kind in (Secret, Path) and isinstance(value, str):
        return kind(value)
    raise TypeError("Expected text")


def _convert(value: Any, hint: Any, name: str, file: Path | None) -> Any:
    try:
        return msgspec.convert(value, hint, strict=False, dec_hook=_from_text)
    except msgspec.ValidationError as error:
        if isinstance(value, str) and str(error).startswith("Expected `array"):
            return _convert([part.strip() for part in value.split(",")], hint, name, file)
        raise InputError(f"{name} cannot be used: {error}", file=file) from None
