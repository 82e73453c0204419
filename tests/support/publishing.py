"""A store with a running publisher, and the files of a broker that asks for logins or TLS."""

import subprocess
from contextlib import contextmanager

from agent.config.tables import MqttSettings
from agent.mqtt.home_assistant import Pace
from agent.mqtt.publisher import Publisher
from agent.store.store import Store
from tests.support.mosquitto import program


@contextmanager
def publishing(folder, port, site="roof", arrays=("east", "west"), on_command=None, pace=None, **settings):
    """Yield the store and its publisher."""
    with Store(folder / f"state-{site}", site, publishing=True) as store:
        mqtt = MqttSettings(**{"host": "127.0.0.1", "port": port} | settings)
        publisher = Publisher(mqtt, store, dict.fromkeys(arrays, pace or Pace()), ["tracer"], on_command)
        publisher.start()
        try:
            yield store, publisher
        finally:
            publisher.stop()


def login_config(folder, user, password):
    """Return the lines of a broker that knows one user."""
    path = folder / "passwords"
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", path, user, password], check=True)
    return f"allow_anonymous false\npassword_file {path}\n"


def certificate(folder, name, authority=None, host="IP:127.0.0.1"):
    """Make NAME.crt and NAME.key: an authority, or a certificate that one has signed."""
    command = [program("openssl"), "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    command += ["-nodes", "-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.crt"]
    if authority:
        command += ["-CA", f"{authority}.crt", "-CAkey", f"{authority}.key"]
        command += ["-addext", f"subjectAltName={host}", "-addext", "basicConstraints=CA:FALSE"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder / f"{name}.crt"


def tls_config(folder, name):
    """Return the lines of a broker that presents this certificate and trusts ca.crt."""
    files = f"cafile {folder}/ca.crt\ncertfile {folder}/{name}.crt\nkeyfile {folder}/{name}.key"
    return f"allow_anonymous true\n{files}\n"
