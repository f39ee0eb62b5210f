"""``make mutate``: change the rules about money and safety one at a time, and see whether a test fails.

Arguments go to ``mutmut run``. With ``--survivors``, only the last run's survivors are tried again.
"""

import ast
import difflib
import json
import shutil
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parent.parent
WORK = ROOT / "build" / "mutation"
LEAST_CAUGHT = 0.9
TESTS_FAILED = 1
"""pytest's exit code. A mutant that ends in any other way, as by running out of time, survives."""


class Undecorate(ast.NodeTransformer):
    """mutmut skips what is decorated, so ``@property def f`` becomes ``def f`` and ``f = property(f)``."""

    def visit_FunctionDef(self, node):
        self.generic_visit(node)
        decorators = [ast.unparse(decorator) for decorator in node.decorator_list]
        if decorators in (["classmethod"], ["staticmethod"]):
            return node
        node.decorator_list = []
        calls = (f"{node.name} = {decorator}({node.name})" for decorator in reversed(decorators))
        return [node, *(ast.parse(call).body[0] for call in calls)]

    visit_ClassDef = visit_FunctionDef


def copy_project():
    """mutmut needs the package beside its tests. Returns the modules to mutate."""
    for source in (ROOT / "services" / "gridloop", ROOT / "tests"):
        shutil.rmtree(WORK / source.name, ignore_errors=True)
        shutil.copytree(source, WORK / source.name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", WORK)
    modules = []
    for pattern in tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["mutmut"]["only_mutate"]:
        modules += sorted(WORK.glob(pattern)) or sys.exit(f"pyproject.toml: there is no {pattern} to mutate")
    for module in modules:
        module.write_text(ast.unparse(Undecorate().visit(ast.parse(module.read_bytes()))), "utf-8")
    return [module.relative_to(WORK) for module in modules]


def exit_codes(module):
    """Of each mutant's tests. None if they have not been run."""
    return json.loads((WORK / "mutants" / f"{module}.meta").read_text())["exit_code_by_key"]


def survivors(modules):
    codes = {name: code for module in modules for name, code in exit_codes(module).items()}
    return [name for name, code in codes.items() if code not in (None, TESTS_FAILED)]


def differences(module):
    """The lines that each of a module's survivors changed."""
    tree = ast.parse((WORK / "mutants" / module).read_bytes())
    functions = {node.name: node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}

    def lines(name):
        return ast.unparse(functions[name]).replace(name, "f", 1).splitlines()

    for mutant in survivors([module]):
        name = mutant.rpartition(".")[2]
        original = f"{name.rpartition('_')[0]}_orig"
        yield from difflib.unified_diff(lines(original), lines(name), str(module), mutant, n=0, lineterm="")


def report(modules):
    total = Counter()
    for module in modules:
        if codes := [code for code in exit_codes(module).values() if code is not None]:
            print(f"{codes.count(TESTS_FAILED):5} of {len(codes):4} caught in {module}")
            total.update(codes)
    share = total[TESTS_FAILED] / total.total()
    print(f"{total[TESTS_FAILED]:5} of {total.total():4} caught in all: {share:.1%}")
    return share


def main(arguments):
    again = "--survivors" in arguments
    if not again:
        shutil.rmtree(WORK, ignore_errors=True)
    elif not (WORK / "mutants").is_dir():
        sys.exit("There is no earlier run whose survivors could be tried again")
    modules = copy_project()
    if again:
        arguments.remove("--survivors")
        arguments += survivors(modules)
        # Which tests reach which function has to be found anew.
        (WORK / "mutants" / "mutmut-stats.json").unlink(missing_ok=True)
    if subprocess.run([sys.executable, "-m", "mutmut", "run", *arguments], cwd=WORK).returncode:
        sys.exit("mutmut could not finish")
    changes = (f"{line}\n" for module in modules for line in differences(module))
    (WORK / "survivors.diff").write_text("".join(changes), "utf-8")
    if report(modules) < LEAST_CAUGHT:
        sys.exit(f"Fewer than {LEAST_CAUGHT:.0%} of the mutants were caught")


if __name__ == "__main__":
    main(sys.argv[1:])
