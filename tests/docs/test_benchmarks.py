import pkgutil
from importlib import import_module

import pytest

from tests.docs.pages import ROOT


@pytest.mark.parametrize("name", [module.name for module in pkgutil.iter_modules([ROOT / "benchmarks"])])
def test_a_benchmark_still_finds_what_it_imports_and_says_what_it_measures(name):
    assert import_module(f"benchmarks.{name}").__doc__
