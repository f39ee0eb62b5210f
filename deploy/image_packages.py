"""Resolves the image's packages for each platform, with the Dockerfile's own options. It installs nothing.

``python -m deploy.image_packages`` asks the package index, and keeps its answers for the tests.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
CACHE = ROOT / ".checkers" / "uv"
PLATFORMS = {"linux/amd64": "x86_64-manylinux_2_36", "linux/arm64": "aarch64-manylinux_2_36"}
"""With the version of glibc that the base image, Debian 12, has."""


def resolve(dockerfile: str, platform: str, offline: bool) -> subprocess.CompletedProcess[str]:
    """The pins are its output."""
    (python,) = set(re.findall(r"FROM python:(\d+\.\d+)\.\d+-slim-bookworm", dockerfile))
    (arguments,) = re.findall(r"pip --python \S+ install ([^&]+)", dockerfile.replace("\\\n", " "))
    words = iter(shlex.split(arguments))
    options, packages = [], []
    for word in words:
        if word in ("--only-binary", "--no-binary", "--constraint"):
            options += [word, next(words)]
        elif not word.startswith("--"):
            packages.append(word)
    command = [sys.executable, "-m", "uv", "pip", "compile", "-", *options, "--no-header", "--no-annotate"]
    command += [
        "--python-version",
        python,
        "--python-platform",
        PLATFORMS[platform],
        "--cache-dir",
        str(CACHE),
    ]
    command += ["--offline"] if offline else []
    return subprocess.run(command, input="\n".join(packages), cwd=ROOT, capture_output=True, text=True)


if __name__ == "__main__":
    for name in PLATFORMS:
        resolved = resolve((ROOT / "deploy/Dockerfile").read_text(encoding="utf-8"), name, offline=False)
        if resolved.returncode:
            sys.exit(f"{name}: {resolved.stderr}")
        print(f"{name}: {len(resolved.stdout.splitlines())} packages")
