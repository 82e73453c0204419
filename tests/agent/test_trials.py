"""Short forms of the reliability trials. Each trial checks order and completeness itself."""

import re
import subprocess

from benchmarks import backlog, fleet, footprint, kills, outages, year
from tests.support.mosquitto import Mosquitto, program
from tests.support.plant import OPEN, QUICK_ALARMS, Plant
from tests.support.schemas import check_message
from tests.support.sites import IVWATCH, write_site
from tests.support.trials import mqtt_table


def test_kills_lose_and_invent_nothing(tmp_path):
    assert kills.trial(tmp_path, 4)["events"] >= 4


def test_each_failure_of_the_broker_is_logged_once_and_loses_nothing(tmp_path):
    assert outages.trial(tmp_path, 0).keys() == outages.CAUSES.keys()


def test_a_backlog_drains_in_order(tmp_path):
    assert backlog.trial(tmp_path, 2000)["growth MiB"] < 10


def test_a_week_leaks_nothing_and_is_quiet_at_night(tmp_path):
    result = year.trial(tmp_path, 1, 1, interval=1200)
    assert result["log lines at night"] == []
    assert result["open files"][1] <= result["open files"][0] + 2


def test_the_daemon_takes_at_most_150_mib(tmp_path):
    assert footprint.memory(tmp_path, 3)["MiB"] <= 150


def test_fifty_arrays_miss_no_cycle(tmp_path):
    assert footprint.scale(tmp_path, 50)["MiB"] <= 150


def test_every_site_is_heard_after_a_restart_of_the_broker(tmp_path):
    assert fleet.trial(tmp_path, 2, 1)["events"] == 4


def test_the_daemon_listens_nowhere_and_sends_only_valid_messages_to_its_own_peers(tmp_path):
    strace = [
        program("strace"),
        "-D",
        "-f",
        "-o",
        "calls",
        "-e",
        "trace=bind,listen,connect,sendto,sendmsg,sendmmsg",
    ]
    with Plant() as plant, Mosquitto(tmp_path) as broker, broker.subscribe("ivwatch/#") as subscriber:
        plant.faults["east"] = OPEN
        write_site(tmp_path, plant.tables(), QUICK_ALARMS, mqtt_table(broker.port, commands=True))
        command = [*strace, IVWATCH, "run", "--config", "site.toml", "--state", "state"]
        with subprocess.Popen(command, cwd=tmp_path) as daemon:
            try:
                subscriber.wait_for("ivwatch/roof/events", timeout=90)
            finally:
                daemon.terminate()
    checked = {check_message(topic, text) for topic, text, _ in subscriber.messages}
    assert checked == {"status", "health", "verdict", "event"}
    calls = (tmp_path / "calls").read_text()
    assert "listen(" not in calls
    assert "AF_INET6" not in calls
    # Port 0 is the source address of a client.
    peers = set(re.findall(r'sin_port=htons\(([1-9]\d*)\), sin_addr=inet_addr\("(.*?)"', calls))
    assert peers == {(str(broker.port), "127.0.0.1"), (str(plant.gateway.number), "127.0.0.1")}
