"""The cost of a verdict against pvlib's astm_e1036, and of a simulated curve against PVMismatch.

Times are CPU times, taken in alternation, and the best of several rounds.
"""

import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from pvlib.ivtools.utils import astm_e1036
from pvmismatch import PVconstants, PVmodule
from pvmismatch.pvmismatch_lib.pvmodule import STD72

from benchmarks.measured import DATA, FILES, data, rule_label
from benchmarks.mismatch_peer import BACK_CONTACT_72, system_curve
from models.diagnosis.diagnoser import Diagnoser
from models.physics.array import simulate
from models.physics.faults import Faults, Shade

ROUNDS = 5


def each(function, items):
    start = time.process_time()
    for item in items:
        function(item)
    return (time.process_time() - start) / len(items)


def compare(title, ours, peer):
    mine, theirs = map(min, zip(*((ours(), peer()) for _ in range(ROUNDS)), strict=True))
    print(f"{title}: {mine * 1e3:.3f} ms against {theirs * 1e3:.3f} ms, {mine / theirs:.3f} times")


def whole_command(sweeps):
    command = [Path(sys.executable).with_name("ivwatch"), "diagnose", "--json", "--array", "sdle"]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as state:
        options = ["--config", DATA / "site.toml", "--state", state, DATA / FILES["sdle"]]
        subprocess.run([*command, *options], stdout=subprocess.DEVNULL, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return (after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime) / sweeps


def verdicts():
    array, sweeps = data("sdle")
    bright = [sweep for sweep in sweeps if sweep.irradiance >= 400]
    plain, stepped = ([s for s in bright if rule_label(s) == label] for label in ("plain", "stepped"))
    peer = partial(each, lambda sweep: astm_e1036(sweep.voltage, sweep.current), plain)
    diagnose = Diagnoser(array).diagnose
    compare("A healthy sweep to its verdict", partial(each, diagnose, plain), peer)
    compare("A stepped sweep, with extents", partial(each, diagnose, stepped), peer)
    compare("`ivwatch diagnose`, per sweep", partial(whole_command, len(sweeps)), peer)


def simulation(length, strings):
    """PVMismatch has its default 101 points and ready cells; it builds two modules and the system."""
    constants = PVconstants()
    lit, dim = (BACK_CONTACT_72.one_cell(suns, 45, constants) for suns in (0.9, 0.3))

    def peer(_):
        clear, shaded = (PVmodule(STD72, [cell] * 72) for cell in (lit, dim))
        system_curve([[shaded] + [clear] * (length - 1)] + [[clear] * length] * (strings - 1))

    array, faults = BACK_CONTACT_72.array(length, strings), Faults(shades=(Shade(1, 2 / 3),))
    ours = partial(each, lambda _: simulate(array, 900, 45, faults), range(300))
    compare(f"A shaded curve of {strings}x{length}", ours, partial(each, peer, range(20)))


def main():
    simulation(3, 2)
    simulation(22, 1)
    if not DATA.is_dir():
        sys.exit(f"{DATA} is absent")
    verdicts()


if __name__ == "__main__":
    main()
