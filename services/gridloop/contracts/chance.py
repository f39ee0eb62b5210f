"""Chance without a generator: a draw follows from names and numbers alone, so it survives a restart and
does not depend on which other homes there are."""

from collections.abc import Iterable
from hashlib import blake2b
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Floats, Ints


def hash_names(names: Iterable[str]) -> Ints:
    digests = b"".join(blake2b(name.encode(), digest_size=8).digest() for name in names)
    return np.frombuffer(digests, dtype="<i8")


def mix(hashes: Ints, salt: Ints | int) -> Ints:
    """Scramble hashes with a salt, by the SplitMix64 finalizer. The two broadcast."""
    bits: Any = hashes.view(np.uint64) + np.atleast_1d(salt).astype(np.uint64) * 0x9E3779B97F4A7C15
    bits ^= bits >> 30
    bits *= 0xBF58476D1CE4E5B9
    bits ^= bits >> 27
    bits *= 0x94D049BB133111EB
    bits ^= bits >> 31
    mixed: Ints = bits.view(np.int64)
    return mixed


def uniform(hashes: Ints, salt: Ints | int) -> Floats:
    """A draw strictly between 0 and 1 for each hash."""
    bits = mix(hashes, salt).view(np.uint64)
    bits >>= 12
    # With the exponent of 1, the bits are a number from 1 to 2.
    bits |= 0x3FF << 52
    draws: Floats = bits.view(np.float64)
    draws -= 1 - 2**-53
    return draws
