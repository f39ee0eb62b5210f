import copy
import json

import pytest

from tests.deploy.cluster import api_server
from tests.deploy.files import built, of_kind, pods


def as_pods(resources):
    """The pods that the controllers would make. Only a pod, and no template, is refused for its rights."""
    (namespace,) = of_kind(resources, "Namespace")
    workloads, items = of_kind(resources, "StatefulSet"), []
    for name, template in copy.deepcopy(pods(resources)).items():
        for claim in workloads.get(name, {}).get("spec", {}).get("volumeClaimTemplates", ()):
            volume = {"name": claim["metadata"]["name"], "persistentVolumeClaim": {"claimName": name}}
            template["spec"].setdefault("volumes", []).append(volume)
        template["metadata"] |= {"name": name, "namespace": namespace}
        items.append({"apiVersion": "v1", "kind": "Pod", **template})
    return {"apiVersion": "v1", "kind": "List", "items": items}


@pytest.mark.parametrize("overlay", ["demo", "production"])
def test_an_api_server_takes_an_overlay_twice_and_admits_its_pods_but_no_privileged_one(overlay, tmp_path):
    resources = built(f"k8s/overlays/{overlay}")
    with api_server(tmp_path) as kubectl:
        for _ in range(2):
            applied = kubectl("apply", "--kustomize", f"k8s/overlays/{overlay}")
            assert applied.returncode == 0, applied.stderr
            assert len(applied.stdout.splitlines()) == len(resources)

        listed = as_pods(resources)
        admitted = kubectl("create", "--dry-run=server", "--filename=-", given=json.dumps(listed))
        assert admitted.returncode == 0, admitted.stderr
        assert len(admitted.stdout.splitlines()) == len(pods(resources))

        pod = listed["items"][0]
        pod["spec"]["hostNetwork"] = True
        refused = kubectl("create", "--dry-run=server", "--filename=-", given=json.dumps(pod))
        assert "violates PodSecurity" in refused.stderr
