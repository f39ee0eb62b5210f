"""TLS and SASL, through a proxy on loopback that ends TLS and checks a password in front of the broker."""

import asyncio
import socket
import ssl
import struct
import subprocess
import threading
from contextlib import suppress

import pytest

from gridloop.contracts.clock import Mark, Tick
from gridloop.contracts.topics import PRICES
from tests.system.brokers import wait_until
from tests.tools import program

PASSWORD = "correct-horse-battery"
API_VERSIONS, SASL_HANDSHAKE, SASL_AUTHENTICATE = 18, 17, 36


def framed(body):
    return struct.pack(">i", len(body)) + body


async def read_frame(reader):
    return await reader.readexactly(struct.unpack(">i", await reader.readexactly(4))[0])


class Proxy:
    def __init__(self, broker_address, folder):
        self.certificate, key = folder / "broker.pem", folder / "broker.key"
        command = [
            program("openssl"),
            "req",
            "-x509",
            "-newkey",
            "ec",
            "-pkeyopt",
            "ec_paramgen_curve:P-256",
            "-nodes",
        ]
        command += ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
        subprocess.run([*command, "-out", self.certificate, "-keyout", key], check=True, capture_output=True)
        self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._tls.load_cert_chain(self.certificate, key)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._port, self._broker_port = (
            self._listener.getsockname()[1],
            int(broker_address.rpartition(":")[2]),
        )
        self.address = f"127.0.0.1:{self._port}"
        self.closed = threading.Event()
        threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True).start()

    async def _serve(self):
        server = await asyncio.start_server(self._relay, sock=self._listener, ssl=self._tls)
        await asyncio.to_thread(self.closed.wait)
        server.close()

    async def _relay(self, client, to_client):
        broker, to_broker = await asyncio.open_connection("127.0.0.1", self._broker_port)
        signed_in = False
        with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
            while request := await read_frame(client):
                (api, version), answer = struct.unpack(">hh", request[:4]), request[4:8]
                if api == SASL_HANDSHAKE:
                    answer += struct.pack(">hih", 0, 1, 5) + b"PLAIN"
                elif api == SASL_AUTHENTICATE:
                    signed_in = request.endswith(f"\0gridloop\0{PASSWORD}".encode())
                    answer += struct.pack(">hhi", 0 if signed_in else 58, -1, 0) + bytes(8 * version)
                elif signed_in or api == API_VERSIONS:
                    to_broker.write(framed(request))
                    answer = self._rewritten(api, await read_frame(broker))
                else:
                    break
                to_client.write(framed(answer))
        to_client.close()
        to_broker.close()

    def _rewritten(self, api, answer):
        if api == API_VERSIONS:
            (count,) = struct.unpack(">i", answer[6:10])
            sasl = struct.pack(">6h", SASL_HANDSHAKE, 0, 1, SASL_AUTHENTICATE, 0, 1)
            return answer[:6] + struct.pack(">i", count + 2) + sasl + answer[10:]
        broker, own = (b"127.0.0.1" + struct.pack(">i", port) for port in (self._broker_port, self._port))
        return answer.replace(broker, own)


@pytest.fixture
def proxy(system_on_own_broker, tmp_path):
    proxy = Proxy(system_on_own_broker.create_topics(1).address, tmp_path)
    yield proxy
    proxy.closed.set()


def test_a_worker_commits_over_tls_and_sasl_and_logs_no_password(system_on_own_broker, proxy):
    system = system_on_own_broker
    secure = {"kafka_ca_file": proxy.certificate, "kafka_username": "gridloop", "kafka_password": PASSWORD}
    market = system.run("market", kafka=proxy.address, log_level="debug", **secure).wait_ready()
    system.publish([Tick(writer="clock", known_at=0, interval_start=0)])
    assert isinstance(wait_until(lambda: system.records(PRICES))[0].message(), Mark)
    assert market.stop() == 0
    assert PASSWORD not in market.output()


def test_a_wrong_password_or_an_unknown_certificate_gives_one_message(proxy, cli, monkeypatch):
    def refusal(**variables):
        for name, value in variables.items():
            monkeypatch.setenv(f"GRIDLOOP_{name.upper()}", str(value))
        result = cli("topics", "create", "--kafka", proxy.address)
        assert (result.code, result.err.count("\n")) == (2, 1)
        return result.err

    assert "check the port and the TLS and SASL settings" in refusal()
    assert "certificate verify failed" in refusal(kafka_tls="true")
    assert "SASL settings" in refusal(kafka_ca_file=proxy.certificate)
    wrong = refusal(kafka_username="gridloop", kafka_password="hunter2-or-so")
    assert "cannot sign in" in wrong
    assert "hunter2" not in wrong
