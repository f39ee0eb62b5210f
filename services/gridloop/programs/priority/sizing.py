"""The strips that suit load that cannot wait. Tables have a row for each option, the least reliable first."""

import numpy as np

from gridloop.contracts.arrays import Floats

_STEP_KW = 0.01
_MOST_KW = 1000.0


def kept_kw(load_kw: Floats, charges_usd_mwh: Floats, reliabilities: Floats, worth_usd_mwh: float) -> Floats:
    """The power that each home buys at each option's reliability or better.

    This is the optimum of Eq. 3.51 without storage, if load does not depend on the interruptions. Moving a
    kW up to the next option pays if the load is above it often enough to be worth the step in the charge.
    ``load_kw`` has a row for each slot and a column for each home, and NaN where it is unknown.
    """
    step_usd_mwh = np.diff(charges_usd_mwh, prepend=0.0)
    gain_usd_mwh = np.diff(reliabilities, prepend=0.0) * worth_usd_mwh
    kept = np.zeros((len(reliabilities), load_kw.shape[1]))
    for option, (step, gain) in enumerate(zip(step_usd_mwh.clip(min=0), gain_usd_mwh, strict=True)):
        if step < gain:
            kept[option] = np.nanquantile(load_kw, 1 - step / gain, axis=0).clip(min=0)
    return _covering(kept)


def strips_kw(kept: Floats) -> Floats:
    """From the power at each reliability or better, to each option's own. Every home has some strip."""
    kept = np.ceil(_covering(kept) / _STEP_KW - 1e-9) * _STEP_KW
    kept[0] = kept[0].clip(min=_STEP_KW)
    own_kw: Floats = -np.diff(kept, axis=0, append=0.0)
    return own_kw.round(2).clip(0, _MOST_KW)


def _covering(kept: Floats) -> Floats:
    """What is kept at a higher reliability is kept at a lower one too."""
    covering: Floats = np.maximum.accumulate(kept[::-1], axis=0)[::-1]
    return covering
