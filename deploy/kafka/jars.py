"""The jars of Apache Kafka and of the Java example, which Maven copies into ``.kafka``."""

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

POM = Path(__file__).with_name("pom.xml")
FOLDER = POM.parents[2] / ".kafka"
EXAMPLE = POM.parents[2] / "examples" / "java-producer"
VERSION = ElementTree.parse(POM).findtext("{*}properties/{*}kafka.version")
LEAST_JAVA = 17


class Missing(Exception):
    """Kafka cannot run on this machine. The text says what to install."""


def java() -> str:
    home = os.environ.get("JAVA_HOME")
    found = shutil.which("java", path=f"{home}/bin" if home else None)
    said = subprocess.run([found, "-version"], capture_output=True, text=True).stderr if found else ""
    version = re.search(r'version "(\d+)', said)
    if not found or not version or int(version[1]) < LEAST_JAVA:
        raise Missing(f"needs Java {LEAST_JAVA} or later, such as the system package default-jdk-headless")
    return found


def _copied(pom: Path, download: bool) -> Path:
    """A folder with the jars that a Maven project depends on. Without ``download``, Maven stays offline."""
    java()
    target = FOLDER / f"jars-{hashlib.sha256(pom.read_bytes()).hexdigest()[:12]}"
    if target.is_dir():
        return target
    maven = shutil.which("mvn")
    if not maven:
        raise Missing("needs the system package maven")
    target.parent.mkdir(exist_ok=True)
    draft = target.with_name(f"{target.name}.draft")
    command = [maven, "--batch-mode", "--quiet", "--file", str(pom), "dependency:copy-dependencies"]
    command += [f"-DoutputDirectory={draft}"] + ([] if download else ["--offline"])
    with (target.parent / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # Tests run side by side.
        if not target.is_dir():
            done = subprocess.run(command, capture_output=True, text=True)
            if done.returncode and download:
                raise Missing(f"needs jars that Maven could not fetch:\n{done.stdout}{done.stderr}")
            if done.returncode:
                raise Missing("needs jars from Maven Central: run make kafka-jars")
            draft.rename(target)
    return target


def broker_jars(download: bool = False) -> Path:
    return _copied(POM, download)


def example_jars(download: bool = False) -> Path:
    return _copied(EXAMPLE / "pom.xml", download)
