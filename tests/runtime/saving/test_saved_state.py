import numpy as np
import pytest

from gridloop.contracts.errors import InputError
from gridloop.runtime.saving.state import BLOCK_BYTES, Snapshots


def test_only_changed_blocks_are_saved_and_they_restore_the_whole():
    snapshots, tree = Snapshots(), {"big": np.zeros(200_000), "days": {"b": 1, "a": 2}}
    stored = snapshots.save(tree)
    assert max(map(len, stored.values())) <= BLOCK_BYTES
    assert snapshots.save(tree) == {}
    tree["big"][-1] = 7
    changes = snapshots.save(tree)
    assert len(changes) == 1
    del tree["days"]["b"]
    stored |= changes | snapshots.save(tree)
    restored = Snapshots().load({name: block for name, block in stored.items() if block is not None})
    assert restored["days"] == {"a": 2}
    assert (restored["big"] == tree["big"]).all()


def test_state_of_a_newer_format_is_refused():
    stored = Snapshots().save({"a": 1}, state_format=99)
    with pytest.raises(InputError, match="format 99"):
        Snapshots().load(stored)


def test_a_read_only_array_is_known_by_its_identity_and_a_view_of_another_is_not():
    base = np.zeros(4)
    view, own = base[:2], np.ones(2)
    for array in (view, own):
        array.setflags(write=False)
    snapshots, state = Snapshots(), {"tables": {"view": view, "own": own}}
    snapshots.save(state)
    base[0] = 7.0
    assert list(snapshots.save(state)) == ['["tables","view",0]']
    state["tables"]["own"] = np.full(2, 3.0)
    assert list(snapshots.save(state)) == ['["tables","own",0]']
