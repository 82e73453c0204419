import socket
import threading

import pytest
from pydantic import ValidationError

from agent.config.tables import MqttSettings
from agent.system.errors import exit_status
from drivers.mqtt.login import LoginFileError
from tests.support.mosquitto import Mosquitto, wait_until
from tests.support.publishing import certificate, login_config, publishing, tls_config


@pytest.fixture
def keys(tmp_path):
    certificate(tmp_path, "ca")
    certificate(tmp_path, "server", "ca")
    certificate(tmp_path, "client", "ca")
    return tmp_path


def test_a_client_certificate_is_asked_for_and_given(keys):
    with Mosquitto(keys, tls_config(keys, "server") + "require_certificate true") as broker:
        with publishing(keys, broker.port, ca_file=keys / "ca.crt") as (_, publisher):
            wait_until(lambda: "client certificate" in (publisher.problem or ""))
        own = {"cert_file": keys / "client.crt", "key_file": keys / "client.key"}
        with publishing(keys, broker.port, ca_file=keys / "ca.crt", **own) as (_, publisher):
            assert publisher.flush()


def test_the_certificate_must_name_the_broker_and_come_from_a_known_authority(keys):
    certificate(keys, "other", "ca", host="DNS:other.example")
    with Mosquitto(keys, tls_config(keys, "other")) as broker:
        for settings, cause in (({"ca_file": keys / "ca.crt"}, "mismatch"), ({"tls": True}, "not trusted")):
            with publishing(keys, broker.port, **settings) as (_, publisher):
                assert cause in wait_until(lambda: publisher.problem)
        assert broker.retained() == {}


def test_a_systemd_credential_logs_in_and_leaves_no_trace(tmp_path, monkeypatch, logs):
    (tmp_path / "mqtt-password").write_text("hunter2 \n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    with Mosquitto(tmp_path, login_config(tmp_path, "pi", "hunter2 ")) as broker:
        with publishing(tmp_path, broker.port, username="pi", password_credential="mqtt-password") as (
            _,
            publisher,
        ):
            assert publisher.flush()
        assert "hunter2" not in str([logs, broker.retained()])
    assert not any(b"hunter2" in path.read_bytes() for path in (tmp_path / "state-roof").iterdir())
    assert any("without TLS" in entry.get("text", "") for entry in logs)


def test_something_that_is_no_broker_is_reported(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:

        def answer():
            with server.accept()[0] as client:
                client.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n" * 9)

        threading.Thread(target=answer, daemon=True).start()
        with publishing(tmp_path, server.getsockname()[1], protocol="5") as (_, publisher):
            assert "unexpected" not in wait_until(lambda: publisher.problem)


@pytest.mark.parametrize(
    ("settings", "content", "cause"),
    [
        ({"username": "u", "password_file": "absent"}, b"", "password_file: cannot read .*absent"),
        ({"username": "u", "password_file": "file"}, b"\n", "password alone"),
        ({"username": "u", "password_file": "file"}, b"u\nhunter2", "password alone"),
        ({"username": "u", "password_file": "file"}, b"hunter2\xff", "not UTF-8"),
        (
            {"username": "u", "password_credential": "file"},
            b"hunter2",
            "password_credential: cannot read /etc/credstore/file",
        ),
        ({"ca_file": "file"}, b"hunter2", "ca_file: .*no PEM certificate"),
        ({"cert_file": "file"}, b"hunter2", "cert_file: .*unencrypted key"),
    ],
)
def test_an_unusable_file_is_named_and_not_quoted(tmp_path, monkeypatch, settings, content, cause):
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(LoginFileError, match=cause) as caught:
        MqttSettings.model_validate(settings, context={"folder": tmp_path}).check_files()
    assert (str(caught.value)[:5], exit_status(caught.value)) == ("mqtt.", 2)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    "settings",
    [
        {"host": "mqtt://pi:hunter2@broker"},
        {"host": "broker:1883"},
        {"password": "hunter2"},
        {"password_file": "p"},
        {"username": "u", "password_file": "p", "password_credential": "c"},
        {"username": "u", "password_credential": "../shadow"},
        {"tls": False, "ca_file": "ca.crt"},
        {"key_file": "k"},
        {"discovery_prefix": "ha/#"},
        {"port": 0},
    ],
)
def test_wrong_settings_are_refused_without_their_value(settings):
    with pytest.raises(ValidationError) as caught:
        MqttSettings(**settings)
    assert "hunter2" not in str(caught.value)


def test_tls_has_its_own_default_port():
    assert [MqttSettings(host="::1", tls=tls).address for tls in (False, True)] == [
        "[::1]:1883",
        "[::1]:8883",
    ]
