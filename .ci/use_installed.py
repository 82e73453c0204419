"""Run the main commands of a bare installation, in an empty folder, against its own emulators."""

import json
import subprocess
import sys
from pathlib import Path

import ivwatch as public
from drivers.emulators.lines import LoopbackServer, PseudoTerminal
from drivers.emulators.meters import imt_cell, pta9b01
from drivers.emulators.modbus import TcpBus
from drivers.emulators.opet import OpetBus, OpetUnit
from models.physics.array import Array, simulate
from models.physics.datasheet import Datasheet
from models.physics.faults import Faults, Shade
from models.physics.module import fit_module

SHEET = Datasheet(8.64, 37.68, 8.21, 30.51, 0.02, -0.36, 60, 3)
SITE = """
site.name = "roof"
alarms = {{ raise_delay = 0 }}
devices.tracer = {{ driver = "opet", port = "{line}", unit = 1 }}
devices.cell = {{ driver = "imt-si-rs485", port = "{gateway}", unit = 1 }}
devices.probe = {{ driver = "pta9b01", port = "{gateway}", unit = 2 }}
[arrays.east]
module = "m"
modules_per_string = 2
strings = 1
tracer = "tracer"
irradiance = "cell"
temperature = "probe"
[modules.m]
"""


def ivwatch(*arguments, status=0):
    command = [
        Path(sys.executable).with_name("ivwatch"),
        *arguments,
        "--config",
        "site.toml",
        "--state",
        "state",
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == status, done.stderr
    return done.stderr if status else [json.loads(line) for line in done.stdout.splitlines()]


def main():
    assert Path(sys.prefix) in Path(sys.modules["models"].__file__).parents
    curve = simulate(Array(fit_module(SHEET), 2, 1), 900, 45, Faults(shades=(Shade(2 / 3, 0.6),)))
    points = list(zip(curve.voltage, curve.current, strict=True))
    rows = [f"2026-06-01T12:0{minute}:00Z,{v},{i},900,45" for minute in range(6) for v, i in points]
    Path("sweeps.csv").write_text("\n".join(["time,voltage,current,irradiance,temperature", *rows]))
    tracer = OpetBus({1: OpetUnit(lambda: (curve.voltage, curve.current))})
    meters = TcpBus({1: imt_cell(lambda: 900, lambda: 45), 2: pta9b01(lambda: 45)})
    with PseudoTerminal(tracer) as line, LoopbackServer(meters) as gateway:
        module = "\n".join(f"{key} = {json.dumps(value)}" for key, value in vars(SHEET).items())
        Path("site.toml").write_text(SITE.format(line=line.port, gateway=gateway.port) + module)
        [event] = ivwatch("replay", "--json", "sweeps.csv")
        assert (event["kind"], event["event"]) == ("partial_shading", "raised")
        verdicts = ivwatch("run", "--once", "--json") + ivwatch("diagnose", "--json", "sweeps.csv")
    assert [verdict["faults"][0]["kind"] for verdict in verdicts] == ["partial_shading"] * 7
    assert "faulty" in json.dumps(ivwatch("baseline", "--json", "sweeps.csv"))
    assert len(ivwatch("correct", "--json", "sweeps.csv")) == 6
    assert Path(public.__file__).with_name("py.typed").exists()
    assert public.diagnose(public.Array.from_site("site.toml"), public.read("sweeps.csv")[0]).faults
    assert "[report]" in ivwatch("report", "--output", "report.html", status=1)


main()
