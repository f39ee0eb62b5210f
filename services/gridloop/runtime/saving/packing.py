"""Structs and arrays as exact bytes, for saved state and for digests."""

from functools import lru_cache
from typing import Any

import msgspec
import numpy as np

_ARRAY = 1


def _pack_array(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return msgspec.msgpack.Ext(_ARRAY, _head(value.dtype, value.shape) + value.tobytes())
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{type(value).__name__} cannot be saved")


@lru_cache(maxsize=256)
def _head(dtype: np.dtype[Any], shape: tuple[int, ...]) -> bytes:
    if dtype.kind not in "biuf":
        raise TypeError(f"an array of {dtype} cannot be saved")
    head = msgspec.msgpack.encode((dtype.str, shape))
    return bytes([len(head)]) + head


def _unpack_array(code: int, data: memoryview) -> Any:
    dtype, shape = msgspec.msgpack.decode(data[1 : 1 + data[0]])
    return np.frombuffer(data[1 + data[0] :], dtype=dtype).reshape(shape).copy()


pack = msgspec.msgpack.Encoder(enc_hook=_pack_array).encode
unpack = msgspec.msgpack.Decoder(ext_hook=_unpack_array).decode
