import re
import resource
import subprocess
from urllib.parse import urlsplit

import kubernetes_validate
import pytest
import yaml

from gridloop.contracts.topics import SERVICE_ORDER
from gridloop.gateway.settings import GatewaySettings
from gridloop.replay import read_scenario
from tests.deploy import settings
from tests.deploy.files import (
    built,
    compose,
    compose_file,
    kubernetes,
    load,
    of_kind,
    pods,
    production_with_components,
    selects,
)
from tests.tools import program

OVERLAYS = ["demo", "production"]
PROCESSORS = set(SERVICE_ORDER) - {"simulator"}
SECRETS = {
    "gridloop-kafka": {"username": "gridloop", "password": "made-up"},
    "gridloop-redis": {"url": "rediss://redis.example.com:6379/0"},
    "gridloop-gateway": {"token-key": "k" * 32},
}


def resources_of(overlay):
    return built(f"k8s/overlays/{overlay}")


def allows(resources, direction, labels, peer, port):
    """Whether the policies let a pod talk to, or hear from, another pod or (None) any address."""
    for policy in (each["spec"] for each in of_kind(resources, "NetworkPolicy").values()):
        for rule in policy.get(direction, ()) if selects(policy["podSelector"], labels) else ():
            peers = rule.get("to") or rule.get("from")
            selectors = [each["podSelector"] for each in peers or () if "podSelector" in each]
            if ("ports" not in rule or port in [each["port"] for each in rule["ports"]]) and (
                not peers or (peer and any(selects(selector, peer) for selector in selectors))
            ):
                return True
    return False


@pytest.mark.parametrize("overlay", OVERLAYS)
def test_an_overlay_builds_and_passes_strict_validation(overlay):
    assert len(resources_of(overlay)) > 30
    for each in resources_of(overlay):
        kubernetes_validate.validate(each, "1.30", strict=True)


@pytest.mark.parametrize("overlay", OVERLAYS)
def test_every_pod_meets_the_restricted_standard_and_has_resources(overlay):
    for name, pod in pods(resources_of(overlay)).items():
        spec, context = pod["spec"], pod["spec"]["securityContext"]
        assert (context["runAsNonRoot"], context["seccompProfile"]["type"]) == (True, "RuntimeDefault"), name
        assert context["runAsUser"] > 0
        assert spec["automountServiceAccountToken"] is spec["enableServiceLinks"] is False
        assert all(volume.keys() & {"emptyDir", "configMap"} for volume in spec.get("volumes", ()))
        for container in (*spec.get("initContainers", ()), *spec["containers"]):
            own = container["securityContext"]
            assert (own["allowPrivilegeEscalation"], own["capabilities"]) == (False, {"drop": ["ALL"]})
            assert own.get("readOnlyRootFilesystem") or name == "kafka"
            assert container["resources"]["requests"].keys() == {"cpu", "memory"}
            assert "memory" in container["resources"]["limits"]


def test_production_runs_named_replicas_with_budgets_and_holds_no_secret_or_server():
    resources, containers = resources_of("production"), kubernetes("production", SECRETS).containers
    assert not of_kind(resources, "Secret")
    assert all(each.is_ours for each in containers.values())
    assert not {"demo", "simulator"} & containers.keys()
    checked = {name: settings.check(each) for name, each in containers.items()}
    assert checked["clock"]["clock"].speed == 1
    assert checked["gateway"]["gateway"].token_key.reveal() == "k" * 32
    assert checked["topics"][""].kafka_password.reveal() == "made-up"
    assert containers["replay"].environment == {}
    budgets = of_kind(resources, "PodDisruptionBudget")
    for name in (*PROCESSORS, "clock", "gateway"):
        assert of_kind(resources, "StatefulSet", "Deployment")[name]["spec"]["replicas"] == 2
        assert selects(budgets[name]["spec"]["selector"], containers[name].labels)
        shared = checked[name][""]
        assert shared.kafka_tls
        assert shared.worker_name == (None if name == "gateway" else f"{name}-0")
        assert {(shared.port, "/healthz"), (shared.port, "/readyz")} <= set(containers[name].probes)


def test_production_may_reach_its_servers_on_the_ports_that_it_is_given():
    resources, containers = resources_of("production"), kubernetes("production", SECRETS).containers
    (kafka,) = {
        int(port) for port in re.findall(r":(\d+)", containers["market"].environment["GRIDLOOP_KAFKA"])
    }

    def reaching(port):
        return {
            name for name, each in containers.items() if allows(resources, "egress", each.labels, None, port)
        }

    assert reaching(kafka) == containers.keys() - {"replay"}
    assert reaching(6379) == {"gateway", "monitor"}
    assert reaching(443) == set()


def test_the_demos_policies_allow_the_connections_that_it_makes_and_keep_others_out():
    resources, demo = resources_of("demo"), kubernetes("demo")
    containers = demo.containers

    def reaches(name, address):
        server, port = demo.route(address)
        own, other = containers[name].labels, containers[server].labels
        return allows(resources, "egress", own, other, port) and allows(
            resources, "ingress", other, own, port
        )

    needs = [("gateway", "mosquitto:1883")]
    for name, container in containers.items():
        for variable, value in container.environment.items():
            needs += [(name, value)] * (variable == "GRIDLOOP_KAFKA")
            needs += [(name, urlsplit(value).netloc)] * variable.endswith("REDIS_URL")
    targets = yaml.safe_load(containers["prometheus"].mounts["/etc/prometheus"]["targets.yml"])
    needs += [("prometheus", group["targets"][0]) for group in targets]
    (source,) = load("deploy/grafana/provisioning/datasources/prometheus.yml")["datasources"]
    needs.append(("grafana", urlsplit(source["url"]).netloc))
    assert [need for need in needs if not reaches(*need)] == []
    assert not reaches("prometheus", "gateway:8000")
    assert not reaches("market", "redis:6379")
    assert not reaches("grafana", "kafka:9092")
    assert not reaches("replay", "kafka:9092")
    assert of_kind(resources, "NetworkPolicy")["nothing-but-dns"]["spec"]["podSelector"] == {}


def test_the_demo_runs_the_same_images_and_simulation_as_compose():
    here, there = kubernetes("demo").containers, compose().containers
    assert {name: each.image for name, each in there.items()}.items() <= {
        name: each.image for name, each in here.items()
    }.items()
    for name in ("clock", "demo"):
        assert settings.check(here[name])[name] == settings.check(there[name])[name]


def test_the_replay_job_has_a_scenario_that_can_be_read(tmp_path):
    job = kubernetes("demo").containers["replay"]
    settings.check(job)
    folder, _, name = job.arguments[1].rpartition("/")
    (tmp_path / name).write_text(job.mounts[folder][name])
    assert len(read_scenario(tmp_path / name).programs) == 5


def test_the_optional_components_fit_production(tmp_path):
    resources, containers = production_with_components(tmp_path), kubernetes("production", SECRETS).containers

    monitor = of_kind(resources, "PodMonitor")["gridloop"]["spec"]
    scraped = {
        name: pod
        for name, pod in pods(resources).items()
        if selects(monitor["selector"], pod["metadata"]["labels"])
    }
    assert scraped.keys() == {name for name, each in containers.items() if not each.ends}
    for pod in scraped.values():
        port = {"name": monitor["podMetricsEndpoints"][0]["port"], "containerPort": 9464}
        assert port in pod["spec"]["containers"][0]["ports"]

    (rules,) = of_kind(resources, "PrometheusRule").values()
    recorded = [rule.get("record", "") for group in rules["spec"]["groups"] for rule in group["rules"]]
    (lag,) = [name for name in recorded if "lag" in name]
    scalers, workers = of_kind(resources, "ScaledObject"), of_kind(resources, "StatefulSet")
    assert (
        scalers.keys()
        == PROCESSORS
        == {name for name in workers if "replicas" not in workers[name]["spec"]} - {"feeds", "monitor"}
    )
    for name, scaler in scalers.items():
        assert scaler["spec"]["scaleTargetRef"]["name"] == name
        assert scaler["spec"]["maxReplicaCount"] == int(containers["topics"].environment["PARTITIONS"])
        assert f'{lag}{{service="{name}"}}' in scaler["spec"]["triggers"][0]["metadata"]["query"]


def test_the_ingress_has_tls_for_its_host_and_leads_to_the_api_of_a_gateway_that_trusts_it(tmp_path):
    resources = production_with_components(tmp_path)
    (ingress,) = of_kind(resources, "Ingress").values()
    kubernetes_validate.validate(ingress, "1.30", strict=True)
    (rule,), (tls,) = ingress["spec"]["rules"], ingress["spec"]["tls"]
    assert tls["hosts"] == [rule["host"]]
    (backend,) = [path["backend"]["service"] for path in rule["http"]["paths"]]
    ports = of_kind(resources, "Service")[backend["name"]]["spec"]["ports"]
    assert [port["port"] for port in ports if port["name"] == backend["port"]["name"]] == [8000]
    (container,) = pods(resources)[backend["name"]]["spec"]["containers"]
    (proxies,) = [
        each["value"] for each in container["env"] if each["name"] == "GRIDLOOP_GATEWAY_TRUSTED_PROXIES"
    ]
    assert "10.0.0.0/8" in GatewaySettings(trusted_proxies=tuple(proxies.split(","))).trusted_proxies


def test_mosquitto_is_started_with_more_open_files_than_a_containers_1024():
    assert compose_file()["services"]["mosquitto"]["ulimits"]["nofile"]["soft"] == 65_536
    arguments = kubernetes("demo").containers["mosquitto"].arguments
    starter = arguments[: arguments.index("mosquitto")]
    hard = min(resource.getrlimit(resource.RLIMIT_NOFILE)[1], 4096)
    in_a_container = [program("prlimit"), f"--nofile=1024:{hard}"]
    files = subprocess.check_output([*in_a_container, *starter, "sh", "-c", "ulimit -n"])
    assert hard <= int(files) <= 65_536
