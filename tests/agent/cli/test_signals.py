import signal
import subprocess

import pytest

from drivers.emulators.lines import PseudoTerminal
from tests.emulators.instruments import ElectronicLoad
from tests.support.devices import module
from tests.support.mosquitto import wait_until
from tests.support.sites import IVWATCH, array_table, environment, table, write_site


@pytest.mark.parametrize(
    ("command", "number", "status"),
    [("probe", signal.SIGTERM, 143), ("probe", signal.SIGHUP, 129), ("run", signal.SIGTERM, 0)],
)
def test_a_signal_during_a_sweep_leaves_the_load_switched_off(tmp_path, command, number, status):
    load = ElectronicLoad(module(5, 22))
    with PseudoTerminal(load) as line:
        tracer = table("devices.load", driver="rigol-dl3000", port=line.port, max_power=400, points=1000)
        write_site(tmp_path, tracer, array_table(modules_per_string=1, strings=1, tracer="load"))
        # The tests themselves may run under nohup.
        words = ["env", "--default-signal=HUP", IVWATCH, command]
        with subprocess.Popen(words, cwd=tmp_path, env=environment(tmp_path)) as process:
            try:
                wait_until(lambda: load.on, 60)
            finally:
                process.send_signal(number)
        assert process.returncode == status
        wait_until(lambda: not load.on)
