import json
import re
import tomllib

import pytest

from gridloop.contracts.topics import SERVICE_ORDER
from tests.deploy import settings
from tests.deploy.files import ROOT, compose, compose_file, load
from tests.tools import tool

PROFILES = [None, "replay", "live"]


def test_the_compose_file_passes_its_schema():
    assert "ok" in tool("check-jsonschema", "--builtin-schema", "compose-spec", "docker-compose.yml")


@pytest.mark.parametrize("profile", PROFILES)
def test_compose_itself_reads_the_file_as_these_tests_do(profile, tmp_path):
    chosen = ["--env-file", f"deploy/compose/{profile}.env"] if profile else []
    no_engine = {"DOCKER_HOST": f"unix://{tmp_path}/none", "HOME": str(tmp_path)}
    read = json.loads(tool("docker-compose", *chosen, "config", "--format", "json", env=no_engine))
    theirs = {
        name: each for name, each in read["services"].items() if each.get("deploy", {}).get("replicas", 1)
    }
    ours = compose(profile).containers
    assert theirs.keys() == ours.keys()
    for name, container in ours.items():
        command = [word.replace("$$", "$") for word in theirs[name]["command"] or ()]
        assert (command, theirs[name].get("environment", {})) == (container.arguments, container.environment)


def test_the_dockerfile_passes_hadolint():
    assert tool("hadolint", "--failure-threshold", "style", "deploy/Dockerfile") == ""


def test_the_builder_gets_what_the_dockerfile_copies_and_nothing_else():
    copies = re.findall(r"(?m)^COPY (?!--from)(.+) \S+$", (ROOT / "deploy/Dockerfile").read_text())
    ignored = (ROOT / ".dockerignore").read_text().splitlines()
    assert "*" in ignored
    assert {line[1:] for line in ignored if line.startswith("!")} == set(" ".join(copies).split())


def test_every_file_names_the_image_by_the_packages_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    files = [ROOT / "docker-compose.yml", ROOT / "docs/operations.md", *(ROOT / "k8s").rglob("*.yaml")]
    tags = {
        tag for file in files for tag in re.findall(r"(?:gridloop:|newTag: )(\d[\d.]*\d)", file.read_text())
    }
    assert tags == {version}


@pytest.mark.parametrize("profile", PROFILES)
def test_services_are_checked_confined_and_reached_from_this_machine_only(profile):
    file = compose_file(profile)
    for name, service in file["services"].items():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ())), name
        assert ("healthcheck" in service) == ("restart" in service), name
        assert service["cap_drop"] == ["ALL"], name
        assert re.search(r":v?\d+\.\d+\.\d+", service["image"]), name
        assert service.get("depends_on", {}).keys() <= file["services"].keys(), name
        for source in (volume.partition(":")[0] for volume in service.get("volumes", ())):
            assert source in (*file["volumes"], "./data") or (ROOT / source).exists(), source


@pytest.mark.parametrize("profile", PROFILES)
def test_each_service_has_a_container_that_prometheus_scrapes(profile):
    containers = compose(profile).containers
    ours = {name: settings.check(each)[""] for name, each in containers.items() if each.is_ours}
    services = {name: ours[name].port for name in ours if containers[name].arguments == ["run", name]}
    assert services.keys() >= {*SERVICE_ORDER, "gateway", "monitor"}
    targets = load(containers["prometheus"].mounts["/etc/prometheus/targets.yml"])
    assert {group["labels"]["component"]: group["targets"] for group in targets} == {
        name: [f"{name}:{port}"] for name, port in services.items()
    }
    assert {each.topic_prefix for each in ours.values()} == {f"{profile or 'demo'}."}


def test_the_live_profile_tells_the_real_time_and_makes_up_no_prices():
    containers = compose("live").containers
    clock, demo = settings.check(containers["clock"])["clock"], settings.check(containers["demo"])["demo"]
    assert (clock.speed, clock.start) == (1, None)
    assert (demo.point, demo.place, demo.latitude) == ("LZ_HOUSTON", "houston", 29.76)
    assert "feeds" in containers
    assert "feeds" not in compose().containers


@pytest.mark.parametrize("profile", PROFILES[1:])
def test_a_profile_sets_only_variables_that_the_compose_file_reads(profile):
    read = set(re.findall(r"\$\{(\w+)", (ROOT / "docker-compose.yml").read_text()))
    named = set(re.findall(r"(?m)^(\w+)=", (ROOT / f"deploy/compose/{profile}.env").read_text()))
    assert named - read == {"COMPOSE_PROFILES"}


def test_kafka_tells_clients_on_this_machine_the_port_that_is_published():
    kafka = compose_file()["services"]["kafka"]
    outside, _, inside = kafka["ports"][0].rpartition(":")
    assert f"OUTSIDE://{outside}" in kafka["environment"]["KAFKA_ADVERTISED_LISTENERS"].split(",")
    assert f"OUTSIDE://:{inside}" in kafka["environment"]["KAFKA_LISTENERS"].split(",")
