"""The README and the manual, taken apart into their blocks and shell commands."""

import re
import shlex
import textwrap
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import typer

from gridloop.cli import build

ROOT = Path(__file__).parent.parent.parent
PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))]
_PLACEHOLDER = re.compile(r" [A-Z]+\b")
_FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class Block:
    page: str
    line: int
    language: str
    text: str

    def __str__(self):
        return f"{self.page}:{self.line}"


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def prose_of(page):
    return _FENCE.sub("", text_of(page))


def blocks_of(page, *languages):
    text = text_of(page)
    return [
        Block(page, text.count("\n", 0, found.start()) + 1, found[1], textwrap.dedent(found[2]))
        for found in _FENCE.finditer(text)
        if found[1] in languages
    ]


@cache
def commands_of(page):
    """The words of each shell command: those of the blocks in order, then the whole ones that tables list."""
    blocks = blocks_of(page, "", "sh", "bash", "shell")
    lines = [line for block in blocks for line in block.text.replace("\\\n", " ").splitlines()]
    listed = re.findall(r"^\| `(gridloop [^`]+)` \|", prose_of(page), re.MULTILINE)
    lines += [line for line in listed if not _PLACEHOLDER.search(line)]
    return [
        shlex.split(part.replace("$(openssl rand -hex 32)", "5e" * 32), comments=True)
        for line in lines
        if re.search(r"^[^#]*(?<!\S)gridloop\s|^(export|kill) ", line)
        for part in line.split(" && ")
    ]


@cache
def command_line():
    return typer.main.get_command(build())


def find(arguments):
    """The name of the command that these arguments choose, the command, and the arguments that are left."""
    command, names, rest = command_line(), [], list(arguments)
    while hasattr(command, "commands") and rest and not rest[0].startswith("-"):
        assert rest[0] in command.commands, f"there is no command {' '.join([*names, rest[0]])!r}"
        names.append(rest.pop(0))
        command = command.commands[names[-1]]
    return " ".join(names), command, rest


def options_of(command):
    return {"--help", *(name for each in command.params for name in (*each.opts, *each.secondary_opts))}


def parse(arguments):
    """Fails unless the real command line takes these arguments. Nothing is run."""
    name, command, rest = find(arguments)
    if not {"--help", "--version"} & {*rest}:
        command.make_context(name, rest)
