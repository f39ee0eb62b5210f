from tests.promises.surface import offered, promised


def test_commands_routes_topics_fields_and_exported_names_are_those_in_the_snapshot():
    now, before = offered(), promised()
    assert sorted(before - now) == [], "these were promised, and must keep working"
    assert sorted(now - before) == [], "these are new: `python -m tests.promises.surface` records them"
