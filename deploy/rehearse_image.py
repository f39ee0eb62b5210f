"""Runs the Dockerfile's steps for real where there is no container engine, and starts the result as its user.

    sudo /usr/bin/python3 deploy/rehearse_image.py /tmp/image

The folder stands in for the image's root, and the system's Python and pip for the base image's.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def instructions(root: Path) -> list[tuple[str, str]]:
    """With every absolute path moved under ``root``."""
    text = (ROOT / "deploy/Dockerfile").read_text(encoding="utf-8").replace("\\\n", " ")
    lines = [line.partition(" ") for line in text.splitlines() if line and not line.startswith("#")]
    return [(word, re.sub(r"(?<=[ =])/", f"{root}/", f" {rest}").strip()) for word, _, rest in lines]


def rehearse(root: Path) -> None:
    base = root / "base"
    base.mkdir(parents=True)
    (base / "python").symlink_to(sys.executable)
    variables = {"PATH": f"{base}:/usr/bin:/bin"}
    folder, user, entrypoint = root, 0, []
    for word, rest in instructions(root):
        print(word, rest, flush=True)
        if word == "WORKDIR":
            (folder := Path(rest)).mkdir(parents=True, exist_ok=True)
        elif word == "COPY" and not rest.startswith("--from"):
            *sources, target = rest.split()
            for source in (ROOT / name for name in sources):
                if source.is_dir():
                    shutil.copytree(source, folder / target, ignore=shutil.ignore_patterns("__pycache__"))
                else:
                    shutil.copy(source, folder / target)
        elif word == "RUN":
            subprocess.run(["sh", "-c", rest], cwd=folder, env={**os.environ, **variables}, check=True)
        elif word == "ENV":
            pairs = (pair.replace("$PATH", variables["PATH"]).split("=", 1) for pair in shlex.split(rest))
            variables |= dict(pairs)
        elif word == "USER":
            user = int(rest.partition(":")[0])
        elif word == "ENTRYPOINT":
            entrypoint = json.loads(rest)
    shutil.rmtree(root / "source")
    assert user, "the image would run as root"
    command = [*entrypoint, "replay", "--homes", "10", "--from", "2030-08-08", "--to", "2030-08-08"]
    command += ["--programs", "flat,market,hedge,dapp,priority", "--network", "weak"]
    print(f"As user {user}: {shlex.join(command)}", flush=True)
    subprocess.run(command, cwd=folder, env=variables, user=user, group=user, extra_groups=[], check=True)
    size_mb = sum(file.lstat().st_size for file in (root / "opt").rglob("*")) / 1e6
    print(f"Installed {size_mb:.0f} MB.")


if __name__ == "__main__":
    if len(sys.argv) != 2 or Path(sys.argv[1]).exists():
        sys.exit("Give one folder that does not exist yet.")
    rehearse(Path(sys.argv[1]).resolve())
