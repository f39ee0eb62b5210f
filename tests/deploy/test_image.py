"""The image's packages, from what `make checkers` has kept of the package index."""

import pytest

from deploy.image_packages import CACHE, PLATFORMS, resolve
from tests.deploy.files import ROOT

DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()
PINS = {line.partition(" ;")[0] for line in (ROOT / "constraints.txt").read_text().splitlines()}

pytestmark = pytest.mark.skipif(not (CACHE / ".ready").exists(), reason="needs: make checkers")


@pytest.mark.parametrize("platform", PLATFORMS)
def test_the_pinned_packages_install_with_no_compiler(platform):
    resolved = resolve(DOCKERFILE, platform, offline=True)
    assert resolved.returncode == 0, resolved.stderr
    packages = {line for line in resolved.stdout.splitlines() if "==" in line}
    assert {"faust-streaming", "power-grid-model"} <= {line.partition("==")[0] for line in packages}
    assert packages <= PINS
    assert "NO_CYTHON=1 pip" in DOCKERFILE
    assert DOCKERFILE.count("--no-binary") == DOCKERFILE.count("--no-binary faust-streaming ") == 1


def test_a_package_with_no_wheel_for_arm_is_noticed():
    resolved = resolve(DOCKERFILE.replace("--no-binary faust-streaming", ""), "linux/arm64", offline=True)
    assert resolved.returncode != 0
    assert "faust-streaming" in resolved.stderr
