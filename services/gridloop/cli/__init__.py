"""The ``gridloop`` command. ``overview`` lists its commands.

Only the module of the chosen command is loaded, and it imports heavy libraries inside its commands, so that
``--help`` answers at once.
"""

import io
import logging
import re
import sys
from collections.abc import Iterable
from typing import Annotated

import typer

from gridloop.cli.overview import COMMANDS, Overview
from gridloop.contracts.errors import InputError
from gridloop.programs import PROGRAMS

_HELP_OPTIONS = ["-h", "--help"]


def build() -> typer.Typer:
    """The app with every command."""
    return _app_of(COMMANDS)


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        # Results hold users' names, which a narrow locale cannot print.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")
    arguments = sys.argv[1:] if arguments is None else arguments
    if not arguments or arguments[0] == "help":
        arguments = [*arguments[1:], "--help"]
    warnings, logger = _Warnings(logging.WARNING), logging.getLogger("gridloop")
    logger.addHandler(warnings)
    try:
        code = _app_for(arguments[0])(args=arguments, prog_name="gridloop", standalone_mode=False)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        code = 2
    except typer.TyperException as error:
        print(_misuse(error), file=sys.stderr)
        code = 2
    finally:
        logger.removeHandler(warnings)
    raise SystemExit(code or 0)


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time: a progress bar replaces the stream, so as to print above itself.
        print(f"warning: {self.format(record)}", file=sys.stderr)


def _app_for(first_word: str) -> typer.Typer:
    if first_word in COMMANDS:
        return _app_of([first_word])
    return _app_of(()) if first_word in (*_HELP_OPTIONS, "--version") else build()


def _app_of(names: Iterable[str]) -> typer.Typer:
    app = typer.Typer(
        cls=Overview,
        help="Residential demand response: replay ERCOT history, or run the same code live.\n\n"
        "Example: gridloop replay --out out/week",
        epilog="For a command's options and an example: gridloop COMMAND --help",
        context_settings={"help_option_names": _HELP_OPTIONS, "obj": PROGRAMS},
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_before_any_command)
    for name in names:
        COMMANDS[name].register(app)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"gridloop {version('gridloop')}")
        raise typer.Exit


def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the release.")
    ] = False,
) -> None:
    pass


def _misuse(error: typer.TyperException) -> str:
    """A mistake on the command line, in the form of any other bad input."""
    message = error.format_message()
    if message.startswith("Usage:"):  # A group with no command shows its help.
        return message
    lines = ["error: " + re.sub(r"Value error, |, unable to parse string as an? \w+", "", message)]
    if "unexpected extra argument" in message:
        lines.append("An option takes one value. For several files, repeat it, or name their folder.")
    if context := getattr(error, "ctx", None):
        lines.append(f"See: {context.command_path} --help")
    return "\n".join(lines)
