"""Structs and arrays as exact bytes, for saved state and for digests."""

from functools import lru_cache
from typing import Any

import msgspec
import numpy as np

from gridloop.runtime.saving.scratch import OnDisk

_ARRAY, _ON_DISK = 1, 2


def _pack_special(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return msgspec.msgpack.Ext(_ARRAY, _head(value.dtype, value.shape) + value.tobytes())
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, OnDisk):
        return msgspec.msgpack.Ext(_ON_DISK, value.read())
    raise TypeError(f"{type(value).__name__} cannot be saved")


@lru_cache(maxsize=256)
def _head(dtype: np.dtype[Any], shape: tuple[int, ...]) -> bytes:
    if dtype.kind not in "biuf":
        raise TypeError(f"an array of {dtype} cannot be saved")
    head = msgspec.msgpack.encode((dtype.str, shape))
    return bytes([len(head)]) + head


def _unpack_special(code: int, data: memoryview) -> Any:
    if code == _ON_DISK:
        return OnDisk(bytes(data))
    dtype, shape = msgspec.msgpack.decode(data[1 : 1 + data[0]])
    return np.frombuffer(data[1 + data[0] :], dtype=dtype).reshape(shape).copy()


pack = msgspec.msgpack.Encoder(enc_hook=_pack_special).encode
unpack = msgspec.msgpack.Decoder(ext_hook=_unpack_special).decode
