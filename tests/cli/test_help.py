"""Help, and what a mistake on the command line is answered with."""

import re
import shlex
import subprocess
import sys

import pytest

from gridloop.cli.overview import COMMANDS
from gridloop.terminal.options import program_names
from tests.docs.pages import ROOT, command_line, find, options_of, parse


def names(command, above=()):
    for name, part in getattr(command, "commands", {}).items():
        yield " ".join((*above, name))
        yield from names(part, (*above, name))


NAMES = list(names(command_line()))


def test_the_overview_lists_every_command(cli):
    assert set(COMMANDS) == set(command_line().commands)
    listed = re.findall(r"^  ([a-z]+)  ", cli("--help").out, re.MULTILINE)
    assert listed == list(COMMANDS)
    assert cli().out == cli("-h").out == cli("help").out == cli("--help").out


@pytest.mark.parametrize("name", NAMES)
def test_a_command_has_an_example_of_itself_on_one_line_that_parses(cli, name):
    outcome = cli(*name.split(), "--help")
    (example,) = re.findall(r"Example:\n +gridloop (.+)\n\n", outcome.out)
    assert f"{example} ".startswith(f"{name} ")
    parse(shlex.split(example))
    assert "[[" not in outcome.out


@pytest.mark.parametrize("name", [name for name in NAMES if not hasattr(find(name.split())[1], "commands")])
def test_a_command_has_json_and_explains_each_option(name):
    _, command, _ = find(name.split())
    assert "--json" in options_of(command)
    assert [each.opts for each in command.params if not each.help] == []


def test_help_loads_no_command_and_no_heavy_library():
    script = "import sys, gridloop.cli\ntry: gridloop.cli.main(['--help'])\nfinally: print(*sys.modules)"
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=ROOT / "services", capture_output=True, text=True, check=True)
    loaded = set(done.stdout.splitlines()[-1].split())
    assert {name for name in loaded if name.startswith("gridloop.cli.")} == {"gridloop.cli.overview"}
    assert not loaded & {"numpy", "polars", "msgspec", "rich"}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("replya", "Did you mean 'replay'"),
        ("replay --home 5", "--homes"),
        ("replay --from 5/8/2030", "such as 2019-08-15"),
        ("replay --homes many", "See: gridloop replay --help"),
        ("replay prices.csv", "put --prices, --weather or --day-ahead before each file"),
        ("hedge backtest --prices 2018.csv 2019.csv", "For several files, repeat it"),
        ("replay --programs market hedge", "write --programs market,hedge"),
        ("replay --programs ,", "is empty; give any of flat"),
        ("replay --limit-share 80", "for 80%, give 0.8"),
        ("replay --out report.html", "--out takes a folder"),
        ("forecast meters.csv --report .", "takes the name of the file"),
        ("hedge backtest --policy best", "'--policy': 'best' is not one of"),
        ("priority menu", "add --prices FILE"),
        ("dapp plan tomorrow.csv", "--limit-kw"),
    ],
)
def test_a_mistake_exits_with_2_and_says_what_to_do(cli, line, words):
    outcome = cli(*line.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert outcome.err.startswith("error: ")
    assert words in outcome.err


def test_a_rate_for_a_kwh_is_questioned(cli):
    warning = "warning: --retail-price is in USD/MWh; for 0.12 USD/kWh, give 120"
    assert cli("hedge", "backtest", "--retail-price", 0.12).err.startswith(warning)
    assert "warning" not in cli("hedge", "backtest", "--retail-price", 120).err


def test_programs_can_be_repeated_or_all():
    assert program_names(["Hedge,", "dapp, hedge"]) == ["hedge", "dapp"]
    assert program_names(["all"]) == ["flat", "market", "hedge", "dapp", "priority"]


def test_a_group_alone_lists_its_commands(cli):
    outcome = cli("hedge")
    assert (outcome.code, "backtest" in outcome.err, "error" in outcome.err) == (2, True, False)


def test_the_version_is_that_of_the_package(cli):
    (version,) = re.findall(r'^version = "(.+)"', (ROOT / "pyproject.toml").read_text(), re.MULTILINE)
    assert cli("--version").out == f"gridloop {version}\n"
