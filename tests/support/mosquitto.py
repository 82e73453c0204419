"""A private Mosquitto on a free loopback port, and a subscriber that shares no code with the agent."""

import getpass
import json
import os
import secrets
import shutil
import signal
import socket
import subprocess
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path

import pytest
from paho.mqtt import client as paho


def program(name):
    """Return the path of a Debian program, or skip the test."""
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")
    if path is None:
        pytest.skip(f"{name} is not installed")
    return path


def free_port():
    """Return a port below those that the kernel hands out, so that no client takes it before its server."""
    while True:
        port = 10_000 + secrets.randbelow(22_000)
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


def wait_until(condition, timeout=30):
    """Return the condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not true after {timeout} s"
        time.sleep(0.02)
    return value


class Mosquitto:
    """`config` applies to the listener on `port`. The test's own clients use a second one, open to all."""

    def __init__(self, folder, config="allow_anonymous true", persistence=False):
        self._program = program("mosquitto")
        self.port, self.open_port = free_port(), free_port()
        self.folder = Path(folder) / f"mosquitto-{self.port}"
        self.folder.mkdir(parents=True)
        self.config = config
        self._persistence = persistence
        self._process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        path = self.folder / "mosquitto.conf"
        path.write_text(
            f"user {getpass.getuser()}\nper_listener_settings true\n"
            "max_queued_messages 1000000\nset_tcp_nodelay true\n"
            f"persistence {str(self._persistence).lower()}\npersistence_location {self.folder}/\n"
            f"listener {self.open_port} 127.0.0.1\nallow_anonymous true\n"
            f"listener {self.port} 127.0.0.1\n{self.config}\n"
        )
        log = self.folder / "mosquitto.log"
        with log.open("w") as output:
            self._process = subprocess.Popen([self._program, "-c", path], stdout=output, stderr=output)
        wait_until(lambda: " running" in log.read_text() or self._process.poll() is not None)
        assert self._process.poll() is None, log.read_text()

    def stop(self):
        if self._process:
            self.thaw()
            self._process.terminate()
            self._process.wait()
            self._process = None

    def reload(self):
        """Read the password and ACL files again."""
        self._process.send_signal(signal.SIGHUP)

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def subscribe(self, *topics, durable=False):
        return Subscriber(self.open_port, topics, durable)

    def publish(self, topic, text, retain=False):
        with self.subscribe() as client:
            client.publish(topic, text, retain)

    def retained(self, topic="#"):
        with self.subscribe(topic) as client:
            return {topic: text for topic, text, retained in client.messages if retained}


class Subscriber:
    """Holds the retained messages once it is made. A durable one misses nothing while it reconnects."""

    def __init__(self, port, topics, durable=False):
        self.messages = []  # (topic, text, retained)
        name = uuid.uuid4().hex
        marker, ready = f"marker/{name}", threading.Event()

        def on_connect(client, *_):
            client.subscribe([(topic, 1) for topic in (*topics, marker)])
            client.publish(marker, "subscribed", qos=1)

        def on_message(_client, _data, message):
            if message.topic == marker:
                ready.set()
            elif not message.topic.startswith("marker/"):
                self.messages.append(
                    (message.topic, message.payload.decode(errors="replace"), message.retain)
                )

        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2, name, clean_session=not durable)
        self._client.on_connect, self._client.on_message = on_connect, on_message
        self._client.reconnect_delay_set(0.05, 0.2)
        self._client.connect("127.0.0.1", port)
        self._client.loop_start()
        assert ready.wait(30), "the broker did not take the subscription"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, text, retain=False):
        self._client.publish(topic, text, qos=1, retain=retain).wait_for_publish(30)

    def texts(self, topic):
        messages = list(self.messages)
        names = {name for name in {message[0] for message in messages} if paho.topic_matches_sub(topic, name)}
        return [text for name, text, _ in messages if name in names]

    def payloads(self, topic, start=0):
        return [json.loads(text) for text in self.texts(topic)[start:] if text]

    def wait_for(self, topic, accept=lambda payload: True, timeout=30):
        return wait_until(lambda: next(filter(accept, self.payloads(topic)), None), timeout)
