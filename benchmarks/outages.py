"""Six ways in which a broker fails: each cause is logged once, and everything arrives on recovery.

Run as `python -m benchmarks.outages`. One daemon lives through them all, with TLS, a login and an ACL.
"""

import json
import signal
import time
from collections import Counter
from contextlib import ExitStack, contextmanager

from agent.store.reader import Reader
from models.physics.faults import HEALTHY
from tests.support.mosquitto import Mosquitto, wait_until
from tests.support.plant import OPEN, QUICK_ALARMS, DaemonProcess, Plant
from tests.support.publishing import certificate, login_config, tls_config
from tests.support.sites import write_site
from tests.support.trials import first_deliveries, mqtt_table, scratch

EVENTS = "ivwatch/roof/events"
PASSWORD = "correct horse"
CAUSES = {
    "down": "Connection refused",
    "frozen": "does not answer",
    "restarted_empty": "Connection refused",
    "denying_by_acl": "Not authorized",
    "wrong_password": "refused the login",
    "bad_certificate": "certificate is not trusted",
}


class Failures(ExitStack):
    """A broker, its subscribers, and a context for each of CAUSES."""

    def __init__(self, folder):
        super().__init__()
        self._folder = folder
        for name, authority in (("ca", None), ("server", "ca"), ("impostor", None)):
            certificate(folder, name, authority)
        self._allow("readwrite")
        self.broker = self.enter_context(Mosquitto(folder, self._config(), persistence=True))
        self.subscribers = [self.enter_context(self.broker.subscribe(EVENTS, durable=True))]

    def events(self):
        return first_deliveries(event for one in self.subscribers for event in one.payloads(EVENTS))

    @contextmanager
    def down(self, _daemon):
        self.broker.stop()
        yield
        self.broker.start()

    @contextmanager
    def frozen(self, _daemon):
        self.broker.freeze()
        yield
        self.broker.thaw()

    @contextmanager
    def restarted_empty(self, daemon):
        self.subscribers[-1].__exit__()
        self.broker.stop()
        (self.broker.folder / "mosquitto.db").unlink()
        yield
        # An empty broker has forgotten its subscribers too, and keeps no event for those who come late.
        daemon.process.send_signal(signal.SIGSTOP)
        self.broker.start()
        self.subscribers.append(self.enter_context(self.broker.subscribe(EVENTS, durable=True)))
        daemon.process.send_signal(signal.SIGCONT)

    @contextmanager
    def denying_by_acl(self, _daemon):
        self._allow("read")
        self.broker.reload()
        yield
        self._allow("readwrite")
        self.broker.reload()

    @contextmanager
    def wrong_password(self, _daemon):
        self._restart(password="changed")
        yield
        self._restart()

    @contextmanager
    def bad_certificate(self, _daemon):
        self._restart(name="impostor")
        yield
        self._restart()

    def _allow(self, access):
        (self._folder / "acl").write_text(f"user pi\ntopic {access} ivwatch/roof/#\n")

    def _config(self, name="server", password=PASSWORD):
        tls = tls_config(self._folder, name).replace("allow_anonymous true\n", "")
        return f"{tls}{login_config(self._folder, 'pi', password)}acl_file {self._folder}/acl"

    def _restart(self, **changes):
        self.broker.stop()
        self.broker.config = self._config(**changes)
        self.broker.start()


def _survive(name, seconds, plant, failures, daemon, reader):
    """Raise and clear an alarm during one failure."""
    logged, alarms = len(daemon.log()), len(daemon.log("alarm_raised"))

    def causes():
        complaints = ("broker_unavailable", "message_refused")
        return Counter(entry["cause"] for entry in daemon.log()[logged:] if entry["event"] in complaints)

    with getattr(failures, name)(daemon):
        began = time.monotonic()
        wait_until(lambda: any(CAUSES[name] in cause for cause in causes()))
        plant.faults["east"] = OPEN
        daemon.wait_for("alarm_raised", alarms + 1)
        plant.faults["east"] = HEALTHY
        daemon.wait_for("alarm_cleared", alarms + 1)
        assert reader.overview().backlog.events == 2
        time.sleep(max(0, began + seconds - time.monotonic()))
    mended = time.monotonic()
    wait_until(lambda: failures.events() == [event.model_dump() for event in reader.events()])
    delay = time.monotonic() - mended

    def retained_state_is_whole():
        retained = failures.broker.retained("ivwatch/#")
        alarm = json.loads(retained.get("ivwatch/roof/alarms/east/open_string", "null"))
        return (
            len(retained) == 4
            and retained["ivwatch/roof/status"] == "online"
            and alarm == failures.events()[-1]
        )

    wait_until(retained_state_is_whole)
    assert max(causes().values()) == 1, causes()
    return {"delivered after s": round(delay, 1), "logged": list(causes())}


def trial(folder, seconds):
    (folder / "password").write_text(PASSWORD)
    with Plant() as plant, Failures(folder) as failures:
        login = {"username": "pi", "password_file": "password", "ca_file": "ca.crt", "keepalive": 2}
        write_site(
            folder, plant.tables(interval=0.05), QUICK_ALARMS, mqtt_table(failures.broker.port, **login)
        )
        with DaemonProcess(folder) as daemon:
            daemon.wait_for("broker_connected")
            reader = Reader(folder / "state")
            results = {name: _survive(name, seconds, plant, failures, daemon, reader) for name in CAUSES}
            assert reader.overview().dropped.model_dump() == {"telemetry": 0, "history": 0}
            assert PASSWORD not in str(daemon.log())
    return results


if __name__ == "__main__":
    with scratch() as scratch_folder:
        for failure, result in trial(scratch_folder, 40).items():
            print(failure, result)
