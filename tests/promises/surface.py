"""What programs may rely on, one promise to a line. ``python -m tests.promises.surface`` adds new ones."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import typer

from gridloop.cli import build
from gridloop.contracts import schemas
from gridloop.contracts.registry import MESSAGE_TYPES
from gridloop.contracts.topics import TOPICS
from tests.conftest import ROOT
from tests.gateway.site import Site, serving

SNAPSHOT = Path(__file__).with_name("surface.txt")


def commands(command=None, path="gridloop"):
    command = command or typer.main.get_command(build())
    options = [name for parameter in command.params for name in (*parameter.opts, *parameter.secondary_opts)]
    yield f"command {path}"
    yield from (f"command {path} {option}" for option in options if option.startswith("-"))
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, f"{path} {name}")


def routes():
    import httpx

    with serving() as server:
        site = Site(server)
        paths = httpx.get(f"{site.url}/openapi.json", trust_env=False, timeout=60).json()["paths"]
        server.call(site.gateway.state.close)
    return [f"route {method.upper()} {path}" for path, methods in paths.items() for method in methods]


def messages():
    yield from (f"topic {name}" for name in TOPICS)
    for name, kind in MESSAGE_TYPES.items():
        schema = schemas.schema_of(kind)
        for owner, fields in {name: schema, **schema.get("$defs", {})}.items():
            yield from (f"field {owner}.{field}" for field in fields.get("properties", ()))


def names():
    for file in (ROOT / "services").rglob("*.py"):
        if re.search(r"^__all__ = ", file.read_text(encoding="utf-8"), re.MULTILINE):
            path = ".".join(file.relative_to(ROOT / "services").with_suffix("").parts).removesuffix(
                ".__init__"
            )
            module = import_module(path)
            for name in module.__all__:
                yield f"name {path}.{name}"
                if inspect.isfunction(value := getattr(module, name)):
                    yield from (
                        f"name {path}.{name}({argument})" for argument in inspect.signature(value).parameters
                    )
                for field in getattr(value, "__struct_fields__", None) or getattr(
                    value, "__dataclass_fields__", ()
                ):
                    yield f"name {path}.{name}.{field}"


def offered():
    return {*commands(), *routes(), *messages(), *names()}


def promised():
    return set(SNAPSHOT.read_text(encoding="utf-8").splitlines())


if __name__ == "__main__":
    SNAPSHOT.touch()
    SNAPSHOT.write_text("".join(f"{line}\n" for line in sorted(promised() | offered())), encoding="utf-8")
