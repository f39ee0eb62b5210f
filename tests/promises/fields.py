"""The fields of each message, as paths. ``released_fields.txt`` has those of the first release, for good."""

from typing import get_args

from msgspec import Struct, structs


def field_paths(hint, path, left_out=lambda kind: ()):
    """``left_out`` names the fields of a struct that are skipped, with all that they hold."""
    if isinstance(hint, type) and issubclass(hint, Struct):
        for field in structs.fields(hint):
            if field.name not in left_out(hint):
                yield f"{path}.{field.name}"
                yield from field_paths(field.type, f"{path}.{field.name}", left_out)
    for part in get_args(hint):
        yield from field_paths(part, path, left_out)
