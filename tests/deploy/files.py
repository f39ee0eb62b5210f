"""Reads the Compose file and the Kustomize overlays into one form, as Docker and Kubernetes would."""

import base64
import os
import re
import shlex
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import yaml

from tests.tools import tool

ROOT = Path(__file__).parent.parent.parent
_VARIABLE = re.compile(r"\$\$|\$\{(\w+)(:?)-([^}]*)\}")


def load(path):
    return yaml.safe_load((ROOT / path).read_text())


@dataclass
class Container:
    name: str
    image: str
    arguments: list[str]
    environment: dict[str, str]
    mounts: dict[str, Path | dict[str, str] | str] = field(default_factory=dict)
    """By their path inside: a file or a folder, a ConfigMap's files, or the name of a volume."""
    checks: list[list[str]] = field(default_factory=list)
    """Commands that must succeed inside it."""
    probes: list[tuple[int, str | None]] = field(default_factory=list)
    """Ports that must answer from outside, each with its HTTP path if it has one."""
    ends: bool = False
    labels: dict[str, str] = field(default_factory=dict)

    @property
    def is_ours(self):
        return self.image.rpartition("/")[2].startswith("gridloop:")


@dataclass
class Deployment:
    containers: dict[str, Container]
    hosts: dict[str, tuple[str, dict[int, int] | None]]
    """Each name's container, and its ports if a Service stands between."""

    def route(self, address):
        """The container and the port that HOST:PORT leads to."""
        host, _, port = address.partition(":")
        assert host in self.hosts, f"no container has the name {host}"
        name, ports = self.hosts[host]
        assert ports is None or int(port) in ports, f"the Service {host} has no port {port}"
        return name, int(port) if ports is None else ports[int(port)]


def variables_in(text):
    lines = [line.partition("=") for line in text.splitlines() if line and not line.startswith("#")]
    return {name: value.strip('"') for name, _, value in lines}


def compose_file(profile=None, **shell):
    """With its variables filled in, and without the services that would not start."""
    variables = variables_in((ROOT / f"deploy/compose/{profile}.env").read_text()) if profile else {}
    variables |= {name: str(value) for name, value in shell.items()}

    def value_of(match):
        name, colon, default = match.groups()
        given = variables.get(name)
        return "$" if not name else default if given is None or (colon and not given) else given

    def filled(node):
        if isinstance(node, dict):
            return {key: filled(value) for key, value in node.items()}
        if isinstance(node, list):
            return list(map(filled, node))
        return _VARIABLE.sub(value_of, node) if isinstance(node, str) else node

    file, active = filled(load("docker-compose.yml")), variables.get("COMPOSE_PROFILES")
    file["services"] = {
        name: service
        for name, service in file["services"].items()
        if active in service.get("profiles", [active]) and int(service.get("deploy", {}).get("replicas", 1))
    }
    return file


def compose(profile=None, **shell):
    containers = {}
    for name, service in compose_file(profile, **shell)["services"].items():
        command = service.get("command", [])
        arguments = shlex.split(command) if isinstance(command, str) else command
        container = Container(name, service["image"], arguments, service.get("environment", {}))
        for source, target, *_ in (volume.split(":") for volume in service.get("volumes", ())):
            container.mounts[target] = ROOT / source if source[0] in "./" else source
        if test := service.get("healthcheck", {}).get("test"):
            container.checks.append(test[1:] if test[0] == "CMD" else ["sh", "-c", test[1]])
        container.probes += [(int(port.rpartition(":")[2]), None) for port in service.get("ports", ())]
        container.ends = "restart" not in service
        containers[name] = container
    return Deployment(containers, {name: (name, None) for name in containers})


@cache
def built(folder):
    return list(
        yaml.load_all(tool("kubectl", "kustomize", folder), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    )


def production_with_components(folder):
    """As an operator's own kustomization would list them."""
    k8s = os.path.relpath(ROOT / "k8s", folder)
    components = [f"{k8s}/components/{name}" for name in ("ingress", "prometheus-operator", "keda")]
    site = {"namespace": "gridloop", "resources": [f"{k8s}/overlays/production"], "components": components}
    (folder / "kustomization.yaml").write_text(yaml.safe_dump(site))
    return built(folder)


def of_kind(resources, *kinds):
    return {each["metadata"]["name"]: each for each in resources if each["kind"] in kinds}


def pods(resources):
    """The pod template of each workload."""
    workloads = of_kind(resources, "StatefulSet", "Deployment", "Job", "CronJob")
    return {
        name: each["spec"].get("jobTemplate", each)["spec"]["template"] for name, each in workloads.items()
    }


def selects(selector, labels):
    expressions = selector.get("matchExpressions", ())
    assert all(each["operator"] == "In" for each in expressions)
    return selector.get("matchLabels", {}).items() <= labels.items() and all(
        labels.get(each["key"]) in each["values"] for each in expressions
    )


def kubernetes(overlay, secrets=None, **settings):
    """One pod of each workload. ``secrets`` are those that the operator creates."""
    resources = built(f"k8s/overlays/{overlay}")
    maps = {name: each["data"] for name, each in of_kind(resources, "ConfigMap").items()}
    for name in maps:
        if name.startswith("gridloop-"):
            assert settings.keys() <= maps[name].keys()
            maps[name] = maps[name] | {key: str(value) for key, value in settings.items()}
    secrets = dict(secrets or {}) | {
        name: {key: base64.b64decode(value).decode() for key, value in each["data"].items()}
        for name, each in of_kind(resources, "Secret").items()
    }
    containers, hosts = {}, {}
    for name, pod in pods(resources).items():
        (main,) = pod["spec"]["containers"]
        for spec in (*pod["spec"].get("initContainers", ()), main):
            container = _container(name if spec is main else spec["name"], name, pod, spec, maps, secrets)
            container.ends = spec is not main or "restartPolicy" in pod["spec"]
            containers[container.name] = container
        for host, service in of_kind(resources, "Service").items():
            if service["spec"]["selector"].items() <= pod["metadata"]["labels"].items():
                ports = {each["port"]: _port(main, each["targetPort"]) for each in service["spec"]["ports"]}
                if service["spec"].get("clusterIP") != "None":
                    hosts[host] = name, ports
                elif (
                    of_kind(resources, "StatefulSet").get(name, {}).get("spec", {}).get("serviceName") == host
                ):
                    hosts[f"{name}-0.{host}"] = name, None
    return Deployment(containers, hosts)


def _container(name, workload, pod, spec, maps, secrets):
    environment = {}
    for source in spec.get("envFrom", ()):
        environment |= maps[source["configMapRef"]["name"]]
    for variable in spec.get("env", ()):
        match variable:
            case {"value": value}:
                environment[variable["name"]] = value
            case {"valueFrom": {"fieldRef": {"fieldPath": "metadata.name"}}}:
                environment[variable["name"]] = f"{workload}-0"
            case {"valueFrom": {"secretKeyRef": key}}:
                if key["key"] in secrets.get(key["name"], {}) or not key.get("optional"):
                    environment[variable["name"]] = secrets[key["name"]][key["key"]]
            case _:
                raise AssertionError(f"cannot read {variable}")
    arguments = [re.sub(r"\$\((\w+)\)", lambda m: environment[m[1]], each) for each in spec.get("args", ())]
    container = Container(name, spec["image"], arguments, environment, labels=pod["metadata"]["labels"])
    volumes = {volume["name"]: volume.get("configMap") for volume in pod["spec"].get("volumes", ())}
    for mount in spec.get("volumeMounts", ()):
        if source := volumes.get(mount["name"]):
            files = maps.get(source["name"], {}) if source.get("optional") else maps[source["name"]]
            container.mounts[mount["mountPath"]] = files
        else:
            container.mounts[mount["mountPath"]] = f"{workload}-{mount['name']}"
    for kind in ("startupProbe", "livenessProbe", "readinessProbe"):
        if probe := spec.get(kind, {}).get("httpGet") or spec.get(kind, {}).get("tcpSocket"):
            container.probes.append((_port(spec, probe["port"]), probe.get("path")))
    container.probes += [(port["containerPort"], None) for port in spec.get("ports", ())]
    return container


def _port(spec, port):
    return {each["name"]: each["containerPort"] for each in spec.get("ports", ())}.get(port, port)
