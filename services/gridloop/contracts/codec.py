"""Messages as JSON, and the checks that everything from outside must pass."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar, get_args

import msgspec
import numpy as np

from gridloop.contracts.added import trimmed
from gridloop.contracts.arrays import Bools
from gridloop.contracts.clock import Mark
from gridloop.contracts.errors import InputError
from gridloop.contracts.message import SCHEMA_VERSION, Batch, Effective, Message, Name
from gridloop.contracts.registry import MESSAGE_TYPES, AnyMessage, topic_of
from gridloop.contracts.topics import REJECTED, TOPICS, Topic

M = TypeVar("M", bound=Message)

_SCALARS: dict[Any, type] = {np.float64: float, np.int64: int, np.bool_: bool}
_UNREADABLE = {float: np.nan, int: np.iinfo(np.int64).min}


@dataclass(frozen=True)
class BadRows:
    reason: str
    home_ids: tuple[str, ...]


@dataclass(frozen=True)
class Checked:
    """A usable message, less the rows that were not."""

    message: Message
    bad_rows: tuple[BadRows, ...] = ()
    unknown_fields: tuple[str, ...] = ()
    """Those of an enrolment or a control that this release does not know, and has ignored."""


def array_to_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot be encoded")


def element_type(array_type: Any) -> type:
    """The Python type of the elements of ``Floats``, ``Ints`` or ``Bools``."""
    return _SCALARS[get_args(get_args(array_type)[1])[0]]


def array_from_json(array_type: Any, values: Any) -> Any:
    """A cell that is no number becomes one that its column's check refuses, so the other rows survive."""
    scalar = element_type(array_type)
    try:
        return np.array(msgspec.convert(values, list[scalar]), dtype=scalar)  # type: ignore[valid-type]
    except (msgspec.ValidationError, OverflowError):
        if not isinstance(values, list) or scalar is bool:
            raise ValueError(f"Expected an array of {scalar.__name__}") from None
    if values and all(isinstance(row, list) for row in values):
        return np.array([array_from_json(array_type, row) for row in values])
    cells = [v if type(v) in (int, scalar) and abs(v) < 2**63 else _UNREADABLE[scalar] for v in values]
    return np.array(cells, dtype=scalar)


class _Version(msgspec.Struct):
    version: Any = SCHEMA_VERSION


_SAVER = msgspec.msgpack.Encoder(enc_hook=lambda array: None)
"""Services save messages in this form, which has no room for larger numbers."""
_ENCODER = msgspec.json.Encoder(enc_hook=array_to_json)
_DECODER: msgspec.json.Decoder[Message] = msgspec.json.Decoder(AnyMessage, dec_hook=array_from_json)
_FIELDS = msgspec.json.Decoder(dict[str, msgspec.Raw])


def _strict_decoder(kind: type[Message]) -> msgspec.json.Decoder[Any]:
    """It reads no value, and refuses a name that is not among the message's fields."""
    fields = [(name, msgspec.Raw, None) for name in ("type", *kind.__struct_fields__)]
    return msgspec.json.Decoder(
        msgspec.defstruct(kind.__name__, fields, forbid_unknown_fields=True, gc=False)
    )


_STRICT = {kind: _strict_decoder(kind) for kind in MESSAGE_TYPES.values() if issubclass(kind, Effective)}


def encode(message: Message) -> bytes:
    return _ENCODER.encode(trimmed(message))


def decode(value: bytes, topic: Topic | None = None, key: bytes | None = None) -> Checked:
    """Read and check a message, and its topic and key where they are given.

    Raises ``InputError`` with the reason if none of it can be used.
    """
    try:
        message = _DECODER.decode(value)
    except msgspec.ValidationError as error:
        _check_version(_version_of(value))
        raise InputError(f"does not fit its schema: {error}") from None
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"broken JSON: {error}") from None
    _check_version(message.version)
    _check_place(message, topic, key)
    try:
        _SAVER.encode(message)
    except OverflowError:
        raise InputError("a whole number in it does not fit in 64 bits") from None
    if fault := message.fault():
        raise InputError(fault)
    if isinstance(message, Effective):
        return Checked(message, unknown_fields=_unknown_fields(message, value))
    return _check_rows(message) if isinstance(message, Batch) else Checked(message)


def checked(message: M) -> M:
    """A message made from a user's values, as any service would receive it. Any fault is an error."""
    result = decode(encode(message))
    for bad in result.bad_rows:
        raise InputError(f"home {bad.home_ids[0]}: {bad.reason}")
    assert isinstance(result.message, type(message))
    return result.message


def _unknown_fields(message: Effective, value: bytes) -> tuple[str, ...]:
    try:
        # Most records have none, and this finds that out several times faster than listing their fields.
        with suppress(msgspec.ValidationError):
            _STRICT[type(message)].decode(value)
            return ()
        names = _FIELDS.decode(value).keys()
    except UnicodeDecodeError as error:
        raise InputError(f"broken JSON: {error}") from None
    return tuple(sorted(names - {"type", *message.__struct_fields__}))


def _version_of(value: bytes) -> Any:
    try:
        return msgspec.json.decode(value, type=_Version).version
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return SCHEMA_VERSION


def _check_version(version: Any) -> None:
    if version != SCHEMA_VERSION:
        raise InputError(f"unknown schema version {version!r:.40}; this release reads {SCHEMA_VERSION}")


def _check_place(message: Message, topic: Topic | None, key: bytes | None) -> None:
    if isinstance(message, Mark) and message.on not in TOPICS:
        raise InputError(f"marks the unknown topic {message.on!r:.80}")
    own = topic_of(message)
    if topic is not None and own is not topic:
        raise InputError(f"wrong topic: it belongs on {own.name}")
    if not (own.zone_wide or own is REJECTED or isinstance(message, Mark)):
        try:
            msgspec.convert(message.feeder_id, Name)
        except msgspec.ValidationError:
            raise InputError("feeder_id is empty, or has a slash or a control character") from None
    if key is not None and key != message.key.encode():
        raise InputError(f"wrong key {key.decode(errors='replace')!r:.80}: it must be {message.key!r}")


def _check_rows(batch: Batch) -> Checked:
    size = len(batch.home_ids)
    for name, column in batch.columns().items():
        if len(column) != size:
            raise InputError(f"arrays of unequal length: {size} home_ids and {len(column)} {name}")
        if column.ndim != 1 + (name in batch.tables):
            raise InputError(f"{name} is nested to the wrong depth")
    keep = np.ones(size, dtype=bool)
    faults = []
    for reason, rows in (*batch.bad_rows(), *_repeated_homes(batch)):
        if (rows := rows & keep).any():
            faults.append(BadRows(reason, batch.only(rows).home_ids))
            keep &= ~rows
    return Checked(batch.only(keep) if faults else batch, tuple(faults))


def _repeated_homes(batch: Batch) -> list[tuple[str, Bools]]:
    if len(set(batch.home_ids)) == len(batch.home_ids):
        return []
    last = {home: row for row, home in enumerate(batch.home_ids)}
    rows = np.array([last[home] != row for row, home in enumerate(batch.home_ids)])
    return [("the home has a later row in the same batch", rows)]
