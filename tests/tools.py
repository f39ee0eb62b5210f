"""The programs that tests run, from the dev extra or the system. A test that lacks one is skipped."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

_ROOT = Path(__file__).parent.parent
_PACKAGES = {
    "prlimit": "util-linux",
    "kube-apiserver": "kubernetes-server",
    "kubectl": "kubernetes-client",
    "promtool": "prometheus",
}


def find(name):
    folders = (str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin")
    return shutil.which(name, path=os.pathsep.join(folders))


def program(name):
    return find(name) or pytest.skip(f"needs the system package {_PACKAGES.get(name, name)}")


def tool(name, *arguments, **options):
    """Runs a checker, and gives its output."""
    done = subprocess.run([program(name), *arguments], cwd=_ROOT, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
