"""Kubernetes' own API server, on loopback. It checks and stores what is applied, and runs nothing."""

import secrets
import subprocess
from contextlib import contextmanager

from tests.deploy.files import ROOT
from tests.system.brokers import free_port, wait_until
from tests.system.servers import Daemon
from tests.tools import program, tool


@contextmanager
def api_server(folder):
    """Gives a function that runs ``kubectl`` against it, where a warning is an error."""
    port, token = free_port(), secrets.token_hex()
    kubectl = [program("kubectl"), "--kubeconfig", folder / "kubeconfig", "--cache-dir", folder / "cache"]
    kubectl += ["--server", f"https://127.0.0.1:{port}", "--token", token, "--warnings-as-errors"]
    kubectl += ["--certificate-authority", folder / "apiserver.crt"]
    (folder / "kubeconfig").touch()
    (folder / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")

    def run(*arguments, given=None):
        return subprocess.run([*kubectl, *arguments], input=given, cwd=ROOT, capture_output=True, text=True)

    with _etcd(folder) as etcd, _server(folder, port, etcd.port):
        wait_until(lambda: run("get", "--raw", "/readyz").returncode == 0, "the API server", every_s=0.5)
        yield run


def _etcd(folder):
    port, peers = free_port(), f"http://127.0.0.1:{free_port()}"
    options = {
        "data-dir": folder / "etcd",
        "listen-client-urls": f"http://127.0.0.1:{port}",
        "advertise-client-urls": f"http://127.0.0.1:{port}",
        "listen-peer-urls": peers,
        "initial-advertise-peer-urls": peers,
        "initial-cluster": f"default={peers}",
    }
    return Daemon("etcd", _flags(options), port, folder / "etcd.log")


def _server(folder, port, etcd_port):
    tool("openssl", "genrsa", "-out", folder / "accounts.key", "2048")
    options = {
        "etcd-servers": f"http://127.0.0.1:{etcd_port}",
        "bind-address": "127.0.0.1",
        "advertise-address": "127.0.0.1",
        "secure-port": port,
        "cert-dir": folder,
        "token-auth-file": folder / "tokens.csv",
        "service-account-issuer": "test",
        "service-account-key-file": folder / "accounts.key",
        "service-account-signing-key-file": folder / "accounts.key",
        "service-cluster-ip-range": "10.0.0.0/24",
        "endpoint-reconciler-type": "none",
        # No controller runs that would make each namespace's default account.
        "disable-admission-plugins": "ServiceAccount",
    }
    return Daemon("kube-apiserver", _flags(options), port, folder / "apiserver.log")


def _flags(options):
    return [f"--{name}={value}" for name, value in options.items()]
