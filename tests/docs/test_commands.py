"""What the README and the manual show can be typed as it stands."""

import ast
import re

import pytest

from tests.docs.pages import PAGES, blocks_of, commands_of, find, options_of, parse, prose_of
from tests.docs.reader import Reader
from tests.docs.stand_ins import real_name

ONLY_PARSED = {
    "docker": "needs a Docker engine; tests/system/test_deployments.py runs the containers' own commands",
    "kubectl": "needs a cluster",
    "gridloop priority design": "takes half a minute of CPU even for 8 homes; tests/priority runs it",
}
"""How the commands start that are not run here, and why."""

PART_OF_A_MODULE = re.compile(r"# [\w/]+\.py\n")
"""A Python block that opens with a file's name is an excerpt. It is only parsed here."""


def only_parsed(words):
    return " ".join(words).startswith(tuple(ONLY_PARSED))


def typed(page, on_real_data):
    """Commands on real data are apart, so that the rest run without it. The same demo is served once."""
    earlier = [words for other in PAGES[: PAGES.index(page)] for words in commands_of(other)]
    return [
        words
        for words in commands_of(page)
        if words[0] in ("gridloop", "export", "kill")
        and not only_parsed(words)
        and any(map(real_name, words)) == on_real_data
        and not (words[1] == "serve" and words in earlier)
    ]


def pages_with(on_real_data):
    return [page for page in PAGES if any(words[0] == "gridloop" for words in typed(page, on_real_data))]


@pytest.fixture
def reader(request, tmp_path):
    reader = Reader(request, tmp_path)
    yield reader
    reader.leave()


@pytest.mark.parametrize("page", pages_with(on_real_data=False))
def test_a_pages_commands_run_in_order(page, reader):
    for words in typed(page, on_real_data=False):
        reader.type(words)


@pytest.mark.parametrize("page", pages_with(on_real_data=True))
def test_a_pages_commands_on_real_data_run(page, reader):
    for words in typed(page, on_real_data=True):
        reader.type(words)


@pytest.mark.parametrize("page", PAGES)
def test_every_command_parses_and_is_run_unless_it_is_listed(page):
    for words in commands_of(page):
        for place, word in enumerate(words):
            # The word also names a namespace.
            if word == "gridloop" and words[:place][-1:] not in (["-n"], ["namespace"]):
                assert place == 0 or only_parsed(words), f"nothing runs {words}"
                parse([word for word in words[place + 1 :] if word != "&"])


@pytest.mark.parametrize("page", PAGES)
def test_commands_in_the_prose_exist_with_their_options(page):
    for mention in re.findall(r"`gridloop\s([^`]+)`", prose_of(page)):
        words = [word for word in mention.split() if word not in ("COMMAND", "...")]
        _, command, rest = find(words)
        assert {word for word in rest if word.startswith("--")} <= options_of(command), mention


@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page, "python")])
def test_a_pages_python_runs(page, reader):
    names = {"__name__": "__main__"}
    for block in blocks_of(page, "python"):
        tree = ast.parse(block.text, str(block))
        if not PART_OF_A_MODULE.match(block.text):
            reader.provide(str(node.value) for node in ast.walk(tree) if isinstance(node, ast.Constant))
            exec(compile(tree, str(block), "exec"), names)
