"""An emulated roof whose weather and faults a test switches, and the daemon as a process."""

import signal
import subprocess
from contextlib import ExitStack
from functools import partial

from drivers.emulators.lines import LoopbackServer, PseudoTerminal
from drivers.emulators.meters import imt_cell, pta9b01
from drivers.emulators.modbus import TcpBus
from drivers.emulators.opet import OpetBus, OpetUnit
from models.physics.array import Array, simulate
from models.physics.datasheet import Datasheet
from models.physics.faults import HEALTHY, Faults, Short
from models.physics.module import fit_module
from tests.support.mosquitto import wait_until
from tests.support.sites import IVWATCH, array_table, environment, json_lines, table

ARRAY = Array(fit_module(Datasheet(8.64, 37.68, 8.21, 30.51, 0.02, -0.36, 60, 3)), 3, 2)
SHORT = Faults(shorts=(Short(1.0),))
OPEN = Faults(open_strings=1)
QUICK_ALARMS = table("alarms", raise_delay=0)


class Plant(ExitStack):
    """Arrays with an OPET each on one serial line, and a reference cell and a Pt100 behind one gateway."""

    def __init__(self, *arrays):
        super().__init__()
        self.irradiance, self.temperature = 850.0, 42.0
        self.faults = dict.fromkeys(arrays or ["east"], HEALTHY)
        self.tracers = {name: OpetUnit(partial(self._curve, name)) for name in self.faults}
        self.refcell = imt_cell(lambda: self.irradiance, lambda: self.temperature)
        self.pt100 = pta9b01(lambda: self.temperature)
        self.line = self.enter_context(PseudoTerminal(OpetBus(dict(enumerate(self.tracers.values(), 1)))))
        self.gateway = self.enter_context(LoopbackServer(TcpBus({1: self.refcell, 2: self.pt100})))

    def tables(self, arrays=None, interval=0.2, **keys):
        """Return the site file's tables for these arrays, or all."""
        text = table("devices.refcell", driver="imt-si-rs485", port=self.gateway.port, unit=1)
        text += table("devices.pt100", driver="pta9b01", port=self.gateway.port, unit=2)
        for unit, name in enumerate(self.tracers, 1):
            if arrays is None or name in arrays:
                text += table(f"devices.{name}-tracer", driver="opet", port=self.line.port, unit=unit)
                uses = {"tracer": f"{name}-tracer", "irradiance": "refcell", "temperature": "pt100"}
                text += array_table(name, interval=interval, **uses | keys)
        return text

    def _curve(self, name):
        curve = simulate(ARRAY, max(self.irradiance, 0.1), self.temperature, self.faults[name])
        return curve.voltage, curve.current


class DaemonProcess:
    """`ivwatch run` on folder/site.toml, with its state in folder/state. Entering waits until it runs."""

    def __init__(self, folder, **variables):
        self._folder = folder
        self._variables = variables
        self._log = folder / "daemon.log"

    def __enter__(self):
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [IVWATCH, "run", "--config", "site.toml", "--state", "state"],
                cwd=self._folder,
                env=environment(self._folder) | self._variables,
                stderr=log,
            )
        try:
            self.wait_for("running")
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()

    def log(self, event=None):
        whole_lines = self._log.read_text().rpartition("\n")[0]
        return [entry for entry in json_lines(whole_lines) if event in (None, entry["event"])]

    def wait_for(self, event, count=1):
        def logged():
            assert self.process.poll() is None, self._log.read_text()
            return len(self.log(event)) >= count

        wait_until(logged, 60)
        return self.log(event)[count - 1]

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def stop(self):
        """Return the exit status after SIGTERM."""
        self.process.terminate()
        return self.process.wait(30)

    def kill(self):
        self.process.kill()
        self.process.wait()
