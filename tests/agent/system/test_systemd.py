import socket
import uuid

import pytest

from agent.system.systemd import Notifier


@pytest.mark.parametrize("abstract", [False, True])
def test_systemd_hears_each_state_and_few_heartbeats(tmp_path, monkeypatch, abstract):
    monkeypatch.chdir(tmp_path)
    name = uuid.uuid4().hex
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("\0" * abstract + name)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" * abstract + name)
        monkeypatch.setenv("WATCHDOG_USEC", "600000000")
        notifier = Notifier()
        notifier.ready("2 arrays\nMAINPID=1")
        for _ in range(5):
            notifier.watchdog()
        notifier.reloading()
        notifier.stopping()
        heard = [systemd.recv(200).decode() for _ in range(4)]
    assert heard[:2] == ["READY=1\nSTATUS=2 arrays MAINPID=1", "WATCHDOG=1"]
    assert heard[2].startswith("RELOADING=1\nMONOTONIC_USEC=")
    assert heard[3] == "STOPPING=1"
    notifier.status("nobody listens any more, which is no error")
