"""Structs and arrays as exact bytes, for saved state and for digests."""

from typing import Any

import msgspec
import numpy as np

_ARRAY = 1


def _pack_array(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
        raise TypeError(f"{type(value).__name__} cannot be saved")
    head = msgspec.msgpack.encode((value.dtype.str, value.shape))
    return msgspec.msgpack.Ext(_ARRAY, bytes([len(head)]) + head + value.tobytes())


def _unpack_array(code: int, data: memoryview) -> Any:
    dtype, shape = msgspec.msgpack.decode(data[1 : 1 + data[0]])
    return np.frombuffer(data[1 + data[0] :], dtype=dtype).reshape(shape).copy()


pack = msgspec.msgpack.Encoder(enc_hook=_pack_array).encode
unpack = msgspec.msgpack.Decoder(ext_hook=_unpack_array).decode
