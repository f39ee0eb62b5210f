"""Several programs on one feeder, and homes that change program at a midnight."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct, field

from gridloop.contracts.arrays import Ints
from gridloop.contracts.chance import mix
from gridloop.contracts.enrolment import PROGRAM_NAMES, ProgramName
from gridloop.contracts.errors import InputError

MIXED = "mixed"
"""The name of the run."""
_SALT = 9100


class Change(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """From the start of ``day``, a share of the homes on one program are on another."""

    day: date
    old: ProgramName = field(name="from")
    new: ProgramName = field(name="to")
    share: Annotated[float, Meta(gt=0, le=1)] = 1.0


def check_mix(shares: Mapping[ProgramName, float], changes: Sequence[Change]) -> None:
    if (total := sum(shares.values())) > 1 + 1e-9:
        raise InputError(f"the shares in mix add up to {total:g}, which is more than all homes")
    if changes and not shares:
        raise InputError("changes need a mix to start from, such as [mix] flat = 1.0")


def first_programs(hashes: Ints, seed: int, shares: Mapping[ProgramName, float]) -> list[ProgramName]:
    """Each share is met to the nearest home. The rest are on the flat rate."""
    names: list[ProgramName] = [*(name for name in PROGRAM_NAMES if name in shares), "flat"]
    edges = np.rint(np.cumsum([shares[name] for name in names[:-1]]) * len(hashes))
    places = np.argsort(np.argsort(mix(hashes, seed + _SALT)))
    return [names[number] for number in np.searchsorted(edges, places, side="right")]


def movers(hashes: Ints, programs: Sequence[ProgramName], change: Change) -> list[int]:
    """The rows of the homes that a change concerns."""
    order = np.argsort(mix(hashes, change.day.toordinal())).tolist()
    rows = [row for row in order if programs[row] == change.old]
    return sorted(rows[: round(change.share * len(rows))])
