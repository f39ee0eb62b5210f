"""A JSON Schema for each message, and the AsyncAPI document.

``python -m gridloop.contracts.schemas FOLDER`` writes them.
"""

import json
import sys
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints

import msgspec
import numpy as np

from gridloop.contracts import asyncapi
from gridloop.contracts.codec import element_type
from gridloop.contracts.message import SCHEMA_VERSION, Message
from gridloop.contracts.registry import MESSAGE_TYPES

_JSON_TYPES = {float: "number", int: "integer", bool: "boolean"}


def schema_of(kind: type[Message]) -> dict[str, Any]:
    _, parts = msgspec.json.schema_components([kind], schema_hook=lambda _: {"type": "array"})
    for struct in _structs(kind):
        properties = parts[struct.__name__]["properties"]
        for name, hint in get_type_hints(struct).items():
            if name in properties and (array := _array_type(hint)):
                items: dict[str, Any] = {"type": _JSON_TYPES[element_type(array)]}
                if name in getattr(struct, "tables", ()):
                    items = {"type": "array", "items": items}
                properties[name]["items"] = items
    own = parts.pop(kind.__name__)
    own["properties"]["version"] = {"const": SCHEMA_VERSION, "default": SCHEMA_VERSION}
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **own}
    return schema | {"$defs": parts} if parts else schema


def documents() -> dict[str, str]:
    """The text of each schema file, by its name."""
    return {"asyncapi.yaml": asyncapi.text()} | {
        f"{name}.json": json.dumps(schema_of(kind), indent=2, ensure_ascii=False) + "\n"
        for name, kind in MESSAGE_TYPES.items()
    }


def _array_type(hint: Any) -> Any:
    if get_origin(hint) is np.ndarray:
        return hint
    return next((part for part in get_args(hint) if get_origin(part) is np.ndarray), None)


def _structs(hint: Any) -> list[type[msgspec.Struct]]:
    if isinstance(hint, type) and issubclass(hint, msgspec.Struct):
        return [hint, *(s for field in msgspec.structs.fields(hint) for s in _structs(field.type))]
    return [struct for part in get_args(hint) for struct in _structs(part)]


if __name__ == "__main__":
    for file, text in documents().items():
        Path(sys.argv[1], file).write_text(text, encoding="utf-8")
