import msgspec
import pytest

from gridloop.gateway.settings import GatewaySettings
from gridloop.runtime.live.settings import Secret, Settings, Sources
from gridloop.runtime.live.variables import VARIABLES
from tests.deploy.settings import SECTIONS


def test_the_table_names_the_variable_of_every_setting_and_no_other():
    expected = {"GRIDLOOP_CONFIG"}
    for section, kind in SECTIONS.items():
        for field in msgspec.structs.fields(kind):
            name = "_".join(filter(None, ("gridloop", section, field.name))).upper()
            expected |= {name, f"{name}_FILE"} if field.type in (Secret, Secret | None) else {name}
    assert expected == VARIABLES


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("GRIDLOOP_KAFKA_PASWORD", "did you mean GRIDLOOP_KAFKA_PASSWORD?"),
        ("GRIDLOOP_GATWAY_TOKEN_KEY", "did you mean GRIDLOOP_GATEWAY_TOKEN_KEY?"),
        ("GRIDLOOP_REDIS_URL", "did you mean GRIDLOOP_GATEWAY_REDIS_URL or GRIDLOOP_MONITOR_REDIS_URL?"),
        ("GRIDLOOP_KAFKA_USERNAME_FILE", "did you mean GRIDLOOP_KAFKA_USERNAME?"),
        ("gridloop_port", "did you mean GRIDLOOP_PORT?"),
        ("GRIDLOOP_ZZZ", "docs/kafka.md lists the settings"),
    ],
)
def test_an_unknown_variable_is_named_once_with_the_nearest_and_without_its_value(caplog, name, advice):
    sources = Sources(environment={name: "hunter22"})
    assert sources.load(Settings) == sources.load(Settings) == Settings()
    assert caplog.messages == [f"the variable {name} is no setting, and is ignored; {advice}"]


def test_variables_of_kubernetes_of_tests_and_of_other_services_pass(caplog):
    environment = {
        "GRIDLOOP_TEST_DATA": "data",
        "GRIDLOOP_PEERS_PYTHON": "python",
        "GRIDLOOP_DEMO_HOMES": "9",
    }
    for service in ("GRIDLOOP", "GRIDLOOP_GATEWAY", "GRIDLOOP_REDIS_MASTER"):
        links = {
            "SERVICE_HOST": "10.0.0.7",
            "SERVICE_PORT": "80",
            "SERVICE_PORT_HTTP_API": "80",
            "PORT": "tcp://10.0.0.7:80",
            "PORT_80_TCP": "tcp://10.0.0.7:80",
            "PORT_80_TCP_PROTO": "tcp",
            "PORT_80_TCP_PORT": "80",
            "PORT_80_TCP_ADDR": "10.0.0.7",
        }
        environment |= {f"{service}_{name}": value for name, value in links.items()}
    sources = Sources(environment=environment)
    assert (sources.load(Settings).port, sources.load(GatewaySettings, "gateway").port) == (None, 8000)
    assert caplog.messages == []


def test_commands_warn_in_words_and_services_in_their_log(cli, monkeypatch):
    monkeypatch.delenv("GRIDLOOP_KAFKA", raising=False)
    monkeypatch.setenv("GRIDLOOP_KAFAK", "anything")
    for command, start in ((("topics", "create"), "warning: the variable"), (("run", "clock"), '{"time"')):
        warning, error = cli(*command).err.splitlines()
        assert warning.startswith(start)
        assert "did you mean GRIDLOOP_KAFKA?" in warning
        assert error.startswith("error: no broker is named")
